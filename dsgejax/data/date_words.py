"""The words in dates, in the languages of statistical offices, turned into one spelling."""

import re
import unicodedata

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Without accents. A name stands for its abbreviations too.
_MONTH_NAMES = (
    "januar janner janvier enero gennaio janeiro styczen ocak tammikuu январь января",
    "februar fevrier febrero febbraio fevereiro luty subat helmikuu февраль февраля",
    "marz maerz mrz mars marzo marco maart mrt marts marzec mart maaliskuu март марта",
    "april avril abril aprile kwiecien nisan huhtikuu апрель апреля",
    "mai mayo maggio maio mei maj mayis toukokuu маи мая",
    "juni juin junio giugno junho czerwiec haziran kesakuu июнь июня",
    "juli juillet julio luglio julho lipiec temmuz heinakuu июль июля",
    "august aout agosto sierpien agustos elokuu август августа",
    "september septiembre settembre setembro wrzesien eylul syyskuu сентябрь сентября",
    "oktober octobre octubre ottobre outubro pazdziernik ekim lokakuu октябрь октября",
    "november noviembre listopad kasim marraskuu ноябрь ноября",
    "dezember desember diciembre dicembre dezembro grudzien aralik joulukuu декабрь декабря",
)
_LENGTHS = {
    "q": "q qu qr qt qtr quarter quartal vj vierteljahr t tr tri trim trimestre trimestrul k kv "
    "kvt kvartal kw kwartaal kwartal nelj neljannes ctvrtleti negyedev ne c ceyrek кв квартал "
    "τριμηνο",
    "m": "m month monat mois mes mese maand",
    "h": "h half hj halbjahr s sem semester semestre",
}
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
_FILLERS = "st nd rd th er re e eme o do to ste de del of r г"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday mon tue wed thu fri sat sun"

_WORDS = {
    name[:length]: month
    for month, names in reversed(list(zip(MONTHS, _MONTH_NAMES, strict=True)))
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # June or July
}
_WORDS |= {word: letter for letter, words in _LENGTHS.items() for word in words.split()}
_WORDS |= dict.fromkeys(f"{_FILLERS} {_WEEKDAYS}".split(), " ")
_SIGNS = str.maketrans("łı°’–年第년月월", "li '-   mm", "日일")
_EASTERN_QUARTER = re.compile("季度?|四半期|분기")


def spelt_plainly(text: str) -> str:
    """Lower-case text with q, m or h for a length, months in English, and no ordinal endings.

    A Roman numeral is a quarter: "IV trim. 2006" and "IV/2006" both become 4, q and 2006.
    """
    text = unicodedata.normalize("NFKD", _EASTERN_QUARTER.sub("q", text).translate(_SIGNS))
    text = "".join(sign for sign in text if not unicodedata.combining(sign))
    text = re.sub(r"(?<![a-z])([qt])(i{1,3}|iv)(?![a-z])", r"\1 \2", text)
    text = re.sub(r"[^\W\d_]+", lambda word: _plain(word[0]), text)
    letter = "" if re.search(r"(?<![a-z])[qmh](?![a-z])", text) else "q"
    text = re.sub(r"(?<![a-z])(i{1,3}|iv)(?![a-z])", lambda n: f" {letter}{_ROMAN[n[0]]} ", text)
    return " ".join(text.split()).strip(" ,.")


def _plain(word: str) -> str:
    return _WORDS.get(word) or (word[:3] if word[:3] in MONTHS and len(word) < 10 else word)
