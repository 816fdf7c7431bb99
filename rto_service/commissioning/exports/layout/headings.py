"""What the historians call their columns."""

import re
import unicodedata

TIME = re.compile(
    r"(elapsed|date|ip trend|source|sample|event|local|utc|t)? ?"
    r"(date|time ?(stamp|string)?|stamp|ts?|epoch|elapsed|sec(ond)?s?|minutes|hours|zeit(stempel)?|datum)"
)
LIKE_TIME = re.compile(r"(time|t|elapsed|epoch|zeit) .*|.*timestamp.*")
TAG = re.compile(
    r"(tag|point|var(iable)?|item|signal|sensor|channel|node|pi ?point|pi ?tag)s? ?(name|id|path)?"
    r"|name|path|field|measurement|metric|attribute|parameter|messstelle"
)
VALUE = re.compile(r".*value|val|v|reading|measurement|avg|average|mean|(mess|real)?wert|valeur|valore?|waarde")
BOOKKEEPING = re.compile(r"|unnamed:? \d+|.*\b(id|key|index|row|no|nr)|index level \d|table|(tag|ww)(id|key|\w{5,})")
SERIES = re.compile(  # what may tell two series of one tag apart
    r"measurement|field|host|device|site|plant|area|line|units?|location|equipment|asset|source|server|node( ?name)?"
    r"|attribute|parameter|property|aggregat(e|ion)|statistic|kind|type|series|result|table"
)
VALUE_SUFFIX = re.compile(r"[ ._:/|-]+(value ?y?|wert|val|y)$")  # FT901 ValueY, in a wide table


def plain(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).strip("\ufeff#'\" \t\0").casefold().split())


def bare(label: str) -> str:
    """Without a unit in brackets."""
    return re.sub(r"\s*[(\[][^)\]]*[)\]]$", "", plain(label))


def words(label: str) -> str:
    """Without punctuation."""
    return " ".join(re.findall(r"[^\W_]+", plain(label)))


def called(pattern: re.Pattern[str], label: str) -> bool:
    return bool(pattern.fullmatch(words(bare(label))))


def names_of(label: str) -> set[str]:
    """How another heading may refer to this column: FT901.PV is meant by FT901.PV Quality and by FT901.Status."""
    whole = VALUE_SUFFIX.sub("", bare(label))
    return {words(whole), words(re.sub(r"[./]\w+$|[_ ](pv|cv)$", "", whole))} - {""}
