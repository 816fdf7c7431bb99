"""What has been learnt of each grade: kept while another is made, and lent to a new one where the two agree."""
