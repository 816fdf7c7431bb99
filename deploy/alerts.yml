# Example Prometheus alert rules. Set the job's name and the times to suit your unit.
groups:
  - name: rto
    rules:
      - alert: RtoDown
        expr: up{job="rto"} == 0 or rto_running == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The RTO service at {{ $labels.instance }} does not answer, or its loop is stuck."}
      - alert: RtoLinkLost
        expr: rto_link_up == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.unit }} has no link to the DCS."}
      - alert: RtoAlarm
        expr: rto_alarms{level="alarm"} > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.unit }} has an alarm in force. Its page says which."}
      - alert: RtoOutOfClosedLoop
        expr: rto_mode < 2 and max_over_time(rto_mode[1d]) == 2
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.unit }} has left closed loop."}
      - alert: RtoStalled
        expr: rto_stalled == 1 and rto_unit_stopped == 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.unit }} runs, but the service is held up. Its page says by what."}
      - alert: RtoLosingMoney
        expr: rto_benefit + 2 * rto_benefit_uncertainty < 0
        for: 8h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.unit }} does measurably worse than at its starting setpoints."}
      - alert: RtoConstraintViolated
        expr: avg_over_time(rto_constraint_margin_now[30m]) < 0 and rto_constraint_enabled == 1 and on(unit) rto_unit_stopped == 0
        for: 3h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.name }} of {{ $labels.unit }} stays over its limit."}
