"""The words that names of columns are made of."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


FILLER = _words("a an of the at in on to is or and for has was had until till before since x s")

# ---- Times
LIFE = _words(
    "time times ttf nf tbf tte life lives lifetime lifetimes lifespan duration durations runtime "
    "uptime exit zeit laufzeit lebensdauer dauer temps duree tiempo tempo"
)
UNITS = _words(
    "hr hrs hour hours minutes mins seconds secs days weeks months years yrs cycle cycles kcycles "
    "km kms kilometers kilometres miles distance revolutions revs reversals operations actuations "
    "mileage odometer stunden betriebsstunden zyklen heures horas ciclos"
)
# These can as well be a patient's age, a date, a temperature or a minimum.
VAGUE_TIME = _words("t age h min sec ms minute second day week month year yr")
TIME_QUALIFIERS = _words(
    "run running operating operation operational service survival elapsed total test testing "
    "follow up followup last first fatigue use usage million millions thousand thousands k e "
    "removal data value values hh mm ss n no num number count recorded actual"
)
# Such a time belongs to the unit, but is not its life.
OTHER_TIMES = _words(
    "repair down downtime ttr mttr mtbf mttf warranty diagnosis diag wait waiting cure dwell "
    "ramp soak lead model build manufacture birth calendar clock planned expected predicted "
    "rated design mean average remaining log ln"
)
# Of those, these are often the subject of an analysis themselves.
STUDIED_TIMES = _words("repair down downtime ttr wait waiting lead calendar log ln remaining")
TIME_FRAGMENTS = ("time", "life", "surv", "durat", "days", "hours", "hrs", "months", "cycles")
TIME_ABBREVIATIONS = _words("os pfs dfs rfs efs fu dur tof followup")
SURVIVAL_TIMES = _words("futime survtime stime ftime failtime eventtime")

# ---- Intervals and truncation
LOWER = _words("lower start left begin inspected from low lo tstart starttime xl")
UPPER = _words("upper end right stop high hi tstop tend endtime stoptime xr")
END_PAIRS = {
    "lower": "upper",
    "low": "high",
    "lo": "hi",
    "from": "to",
    "start": "end",
    "begin": "end",
    "left": "right",
}
INTERVAL_QUALIFIERS = _words(
    "bound bounds limit interval inspection endpoint point period state censor censoring"
)
ENTRY = _words("entry entered enter truncation truncated trunc ltrunc tentry")
FIRST_READING = _words("initial install installed installation enrolment enrollment purchase")

# ---- Counts
COUNT = _words("count counts qty quantity quantities anzahl cnt pcs cantidad quantite")
COUNT_QUALIFIERS = _words("state group each this identical total sum fleet")
FREQUENCY = _words("freq frequency frequencies")
NUMBER = _words("n num number no nr nb nbr")
POPULATION = _words("population tested shipped sold total")
CUMULATIVE = _words("cum cumul cumulative cumulated accumulated")
AT_RISK = _words("risk remaining surviving")
MAYBE_COUNT = (
    _words(
        "weight weights wt wts w size amount multiplicity occurrences repeats replicates reps "
        "stk stuck menge nombre"
    )
    | POPULATION
)
_SUBJECTS = _words(
    "unit item piece sample specimen case subject patient device system asset machine vehicle "
    "observation record row"
)
# One unit can have several of these, so their number may describe it and not count units.
_COMPONENTS = _words(
    "part component pump motor bearing engine valve fan drive board tube bulb lamp blade disk "
    "capacitor transformer turbine compressor module"
)
COMPONENTS = frozenset(f"{thing}s" for thing in _COMPONENTS)
THING = _SUBJECTS | _COMPONENTS | {"equipment", "obs"}
THINGS = COMPONENTS | {f"{thing}s" for thing in _SUBJECTS}

# ---- Outcomes
FAILED = _words("event fail failed failure observed uncensored dead death died delta")
DOUBT = _words("not no non never un previously already ever once if nearly")
CENSORED = _words("censored suspended suspension survived")
FAILURES = _words("failures fails deaths events")
REMOVALS = _words(
    "suspensions survivors removed removal removals withdrawn withdrawals withdrawal lost"
)
STATE = _words("state status censor censoring cens indicator")
STATE_QUALIFIERS = _words("flag occurred right test os pfs dfs rfs efs relapse recurrence")
MAYBE_STATE = _words(
    "ok outcome result mode cause reason alive running working runout broken pass passed "
    "survive surviving intact active disposition zustand ausfall etat estado"
)
# In a cell, these may say that a unit left the test without failing.
MAYBE_SURVIVAL = _words(
    "preventive preventative scheduled planned ok removed stopped terminated pass passed active"
)
STATE_FRAGMENTS = ("cens", "fail", "susp", "event", "status")

# ---- Columns that do not say how long a unit lived
LABEL = _words("id ids serial sn name index idx tag ref uuid unnamed")
NOTE = _words("comment comments note notes remark remarks description details memo")
DATE = _words("date dates timestamp datetime datum")
STRESS = _words("stress strain load amplitude sigma mpa ksi")
SETTINGS = STRESS | _words(
    "temp temperature kelvin celsius fahrenheit degc volt volts voltage current power pressure "
    "speed hz khz mhz rpm humidity rh dose"
)
CONDITION = SETTINGS | _words(
    "v kv amps ma kw bar psi gpa kpa kn force torque "
    "length width depth thickness diameter mass kg cost price percent strength level rate wear "
    "sex gender group treatment trt arm plant site location line lot batch supplier vendor "
    "manufacturer material grade type class position side operator shift rig score stage "
    "model brand product chamber station channel region country"
)
