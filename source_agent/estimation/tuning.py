"""Every tuned number of the estimation, with its unit and its reason.

Caps on memory are not tuned, and stand beside what they cap. docs/method.md derives the formulas
that these go into, and `make bench ONLY=parts` shows what each part gains.

A deviance is a log-likelihood ratio: z²/2 for large counts, so that 4.5 is three standard
deviations. A memory is the time in which a weight falls by a factor of e.
"""

from typing import NamedTuple

# Everywhere

UNUSUAL = 7.0
"""Deviance. Chance gives so much in one round of ten thousand."""
DISAGREEMENT = 9.0
"""Squared difference, in variances. Three standard deviations, which chance does not explain."""
ROUGHNESS = 0.02
"""Relative variance of a learned rate. A long run may differ from it by that much, unsurprising."""
NEARLY_ALL = 0.99
"""Share. No chance is taken to be higher, so that its opposite can be divided by."""
LEAST_DUE = 0.1
"""Members. No count is expected to be less, or one member would be infinitely surprising."""
AGE_MARGIN = 0.5
"""Seconds by which an age must be old enough, as a busy host reads its polls late."""
FIRST_LAPS = 3.5
"""Laps. Until then the silences are too new to show who has left, and label sizes are rough."""

# Saving CPU

BATCH_ROUNDS = 10
"""Rounds that may wait for one step of a filter. A step costs as much as ten rounds do."""
BATCH_SECONDS = 10.0
"""Seconds for which they may wait. An audience seldom turns faster unnoticed."""
BATCH_SHARE = 0.1
"""Share of the ring that may wait. More would blur when its members were heard."""
MOST_LEARNED = 0.6
"""Ratio of what waiting rounds say to what the filter knew. Past it, a linear update is rough."""
MOST_LIVELY = 0.3
"""Weight on the lively regimes above which no round waits, as each second then matters."""
LIVELY_RUNGS = 0, 0, 0.4, 1, 1, 1
"""Share of its weight that counts as lively, for a level regime on each rung."""
LIVELY_STAY = 60.0
"""Seconds. A regime of leaving that lasts no longer is lively."""
REPEATED_ROUNDS = 16
"""Whole rounds with the same answers that are taken in as one. The rates lag by no more."""
EMPTY_ROUNDS = 64
"""The same for a group that is empty and idle, which has no rates."""
IDLE_JOINS = 1e-3
"""Joins a second. Below this an empty group is idle: the metric shows no change."""

# The verdict

RETURN_DRIFT = 1e-5
"""Variance a second, of the share that answers again a lap later. It follows churn in minutes."""
ONSET_LOSS = 0.02
"""Share. A path that has been clean may begin to lose so much, which must not pass for an exit."""
EXIT_FROM_GROUP = 12.0
"""Deviance of members who fell silent together. Chance gives it about once a month."""
EXIT_FROM_LABEL = 15.0
"""The same within one label. It is higher because each label is a try of its own."""
EXIT_TURNS = 4
"""Turns over which an exit may stand out from loss. After more, each silence speaks for itself."""
UNLIKELY_RUN = 1e-3
"""Chance below which a run of silences is too long for members who fall silent one by one."""
SIDE_BY_SIDE = 0.003
"""Chance. When most are silent many lie side by side anyway, so that must be this unlikely,"""
ALL_SIDE_BY_SIDE = 0.1
"""or only this, if the run holds every silence, as leavers hardly ever do."""
UNLIKELY_HOLE = 0.01
"""Chance below which a short round's answers are too bunched for an exit. It is lenient: an exit
that is taken for an outage shows a round later, and the reverse would show a false collapse."""
FEWEST_SPREAD = 3
"""Answers. Fewer cannot show whether they are spread over their slice."""
LONGEST_BURST = 3
"""Rounds for which many silences at once stay undecided. Two lost polls or a stall take no more."""
LONGEST_LOSS = 6
"""Rounds for which a slice is asked again while each asking loses others. Then the loss is new."""
MOST_SILENT = 0.6
"""Share of the due answers below which most of a group is silent. A half, and room for chance."""
BURST_MEMORY = 3600
"""Rounds for which a path that lost a burst is expected to lose another: an hour by default."""
EXIT_FADE = 0.98
"""Weight that past exits keep in each round, so that the last fifty or so count."""
HABITUAL_EXITS = 20.0
"""Recent rounds with an exit. More than a restart of all agents takes are the audience's habit."""

# A share that steps: delivery, a label, the degraded

KEENEST_STEP = 0.05
"""Share. The step that the test is keenest on. Smaller ones are followed as drift."""
LEAST_SHARE = 0.002
"""Share. Nothing is surer than this, so that one odd trial is not infinitely surprising."""
SUSPICIOUS = 4.0
"""Deviance of a run that is worth a closer look, which costs only some rechecks."""
CONFIRMING = 3.0
"""Deviance of a run less its oddest batch. One batch alone may be a burst."""
STEP = 11.0
"""Deviance of a step. Chance gives it about once a day."""
CAUGHT_UP = 4.0
"""Times the trials that the filter remembers. It has followed a run by then, so the run ends."""
SUDDEN_FACTOR = 4.0
"""Times the usual failures. A run with more is believed before it is a step, if they were rare."""
SHARE_DRIFT = 3e-6
"""Variance a second, of a label's share and the like. That is 10 points in an hour."""

# Delivery

DELIVERY_DRIFT = 1.5e-7
"""Variance a second, or 2 points in an hour. Its error multiplies the count, so it is slow."""
DELIVERY_PRIOR_TRIALS = 10
"""Trials, all heard. They keep one miss among the first few from doubling the count."""
SWEPT_DELIVERY_STEP = 15.0
"""Deviance of a step under a sweep, where a false one throws away what many laps have taught."""
LEAST_DELIVERY = 0.1
"""Share. The correction stops at a factor of ten, past which it is mostly noise."""
LOSSLESS = 0.995
"""Share from which a path counts as clean, as its correction is below the count's error."""
SHORT_LAP = 0.25
"""p from which a lap is so short that the ledger's trials count as fresh."""
RECHECK_CLEAN = 0.02
"""Share of a slice that is asked again on a clean path: enough to see loss begin."""
RECHECK_SWEPT = 0.04
"""The same under loss, where the ledger gives the precision and only a step must be seen."""
RECHECK_LOSSY = 0.1
"""The same where the ledger has no lap to compare with, and rechecks are the only trials."""
FIRST_TRIALS = 200
"""Trials before which no path counts as clean. So many show a loss of 2% for sure."""
SETTLING_ROUNDS = 90
"""Rounds after a step in which all is asked twice. They bring the ratio within a percent."""
UNEVEN_MEMORY = 3000.0
"""Seconds over which the lengths of all gaps are averaged. A long lap brings few of them."""
STALE_ROUNDS = 600
"""Rounds without a trial after which the ratio is forgotten."""
SILENT_LAPS = 3
"""Laps without an answer after which it is forgotten too,"""
UNLIKELY_SILENCE = 1e-4
"""if the chance that loss is the cause is below this."""
WORST_REPEAT = 0.7
"""Chance of a second miss that the interval allows for until gaps are seen: a very bad link."""

# Each member's link

BAD_LINK = 9.0
"""Deviance from the usual miss rate at which a host or a label has its own."""
WORSE_LINK = 1.3
"""Times the usual miss rate. A run of trials is kept only while it is this much worse."""
MISS_MARGIN = 0.01
"""Share that is added to a miss rate to be on the safe side, as a low one is known poorly."""
LINK_MEMORY = 200
"""Trials that a host's rate rests on, and the fewest for that of the rest: a few minutes."""
SHARED_LINK_MEMORY = 4000
"""Trials for a label's rate, or that of the rest. They give it within a point."""
GAP_MEMORY = 10_000
"""Trials over which the lengths of gaps are learned. At 1% loss they have a hundred gaps."""
LONGEST_GAP = 24
"""Turns up to which those are learned: a fade of 2 s, in rounds of a tenth of a second."""
LONGEST_FADE = 1.9
"""Seconds. A shorter silence is a link that faded, as nobody zaps away and back so fast."""
ABSENCES = 32
"""Absences that are remembered. The longest of so many is seldom outlasted."""
PRIOR_MISSES = 0.1
"""Misses that a path begins with, so that its first one is possible."""
WORST_UNSEEN_LOSS = 0.1
"""Share. The most loss that is allowed for on a path that has shown none."""

# Lifetimes

LIFETIME_MEMORY = 600.0
"""Seconds. An audience's habits last about as long as a programme's part,"""
LIFETIME_LAPS = 16
"""but no fewer laps than this, as a silence takes several to judge."""
RECENT_MEMORY = 20.0
"""Seconds, or a lap, of the sums that show a step."""
LATEST_JOINS = 150
"""Joins that the rate of replacement rests on: right within a tenth, yet quick to follow."""
JOIN_MEMORY = 60.0
"""Seconds over which the rate of joins is shown."""
HAZARD_STEP_UP = 8.0
"""Deviance, and least number of leavers, of a step up in the hazard."""
HAZARD_STEP_DOWN = 5.0
"""The same for a step down. It is lower because too high a hazard gives members up wrongly."""
HAZARD_ROUGHNESS = 0.005
"""Relative variance of the hazard from lap to lap. Less than that is no step."""
ODD_LEAVERS = 3.0
"""Leavers. So many do not yet show that the others will follow."""
COUNTED_CHURN = 0.1
"""p from which the metrics count joins and leaves. In longer laps, brief stays go unseen."""
YOUNGEST_ACKS = 300
"""ACKs that the rate of joins is fitted to. They give it within about a tenth."""
OLDEST_NEWCOMER = 256.0
"""Seconds. Older members say nothing of the present rate of joins."""
ELDER_ACKS = 3000
"""ACKs for each count of the older members. Two such show a fall of a tenth."""
ELDER_MARGIN = 4.0
"""Standard deviations of that fall. It is looked for in every round, so three would be too few."""

# Labels and streams

STALE_DISAGREEMENT = 2.0
"""Squared difference, in variances, up to which a long lap's own count of a label is used,"""
LONG_LAP = 30
"""for a lap of so many rounds or more. It lags, so the filtered share takes over sooner."""
RECENT_ACKS_FADE = 0.95
"""Weight that past ACKs keep in each round, as evidence that a new label was absent."""
WHOLE_ROUND_WORTH = 5
"""Sampled laps that an exact count is worth as a start."""
SHIFT = 10.0
"""Deviance of one label's members coming or going, while the others stay."""
SHIFT_SUSPECT = 1.5
"""Deviance of a run that is worth keeping, as it may grow into a shift."""
LONGEST_SHIFT = 150
"""Rounds. By then the total and the shares have caught up, even if the lap is not over."""
SHIFT_MEMORY = 100
"""Rounds over which a label's usual turnout is learned."""
SHIFT_TURNS = 50
"""Turns after which a label's own turnout is known well enough to be used."""
SHIFT_ACKS = 1000
"""ACKs before which the sizes are too rough to be worth keeping."""
LEAST_NEW = 0.3
"""Members. A label is expected to gain no fewer, so that one newcomer is no shift."""
ENOUGH_REPORTS = 1000
"""Answers. A share of streams in trouble is then known to within 1.6 points."""

# The level model


class Pace(NamedTuple):
    """How a level moves in one regime. All noise is relative, and all rates are per second."""

    level_noise: float
    """The level's standard deviation after one second."""
    slope_noise: float
    turnover_noise: float
    slope_memory: float
    """Seconds."""
    stay: float
    """Mean seconds until the regime gives way to another. A jump has 0, and lasts a round."""
    jump_rate: float
    rung: int
    """A regime mostly gives way to one on a rung close by."""


CALMEST = Pace(1e-4, 1e-6, 1e-3, 2000, 10_000, 1e-5, rung=1)
"""A steady audience, which wanders by under a percent in an hour."""
WILDEST = Pace(2e-2, 1.5e-2, 1e-2, 25, 40, 2e-3, rung=5)
"""A crowd that doubles in half a minute. Three rungs lie evenly between the two."""
STILL = CALMEST._replace(level_noise=0, slope_noise=0, slope_memory=100, stay=100_000, rung=0)
"""Servers, whose number holds for a day."""
SETTLING = STILL._replace(stay=2000)
"""Still, since a jump. The filters are blended by their means and variances, so if a jump could end
in STILL itself, the slight chance of one in each round would pass there for a steady wander."""
RESTARTING = WILDEST._replace(turnover_noise=0.3, slope_memory=100, stay=60, rung=2)
"""A rolling restart: joins and leaves leap together."""
JUMP = Pace(0, 0, 0, slope_memory=3, stay=0, jump_rate=0, rung=0)
"""A step, after which the earlier slope means nothing."""
JUMP_SIZE = 0.5
"""Share of the level. A jump's standard deviation, wide enough for everyone to leave."""
JUMP_AGAIN = 0.15
"""Chance that a jump goes on in the next round, as one may straddle two."""
AFTER_JUMP = 0.15
"""Factor by which each rung is less likely than the one below to follow a jump: most end calmly."""
FAR_SWITCH = 0.05
"""Factor by which a switch is less likely for each rung that it crosses."""
OTHER_CAUSE = 0.5
"""Factor by which it is less likely if it goes from joins to leaves, or back."""
LEVEL_CAUTION = 1.8
"""Factor on the filters' variance, for the ways to move that no regime has."""
LEAST_LEVEL = 3.0
"""Members added to the level that noise is relative to, so that it cannot stick at 0."""
LEAST_TURNOVER = 2e-4
"""The same for the turnover, per member and second."""
LIKELY_TURNOVER = 0.01
"""Per member and second: the first standard deviation, wide enough for stays of a minute."""
LEAST_ADDED = 0.02
"""Variance, in members², of a count of newcomers at the least. None is quite certain."""
LEAST_REMOVED = 0.2
"""The same for leavers. It is higher because a stray lost packet looks like one."""
YOUTH = 25.0
"""Seconds (τ) for which a member counts as a recent joiner. Less is noisy, and more is late."""
LEAST_YOUTH_WORTH = 0.25
"""Share of its weight that the count of recent joiners keeps where nearly all are."""
POLL_MEMORY = 100
"""Rounds, or a lap if that is shorter, over which the age of held polls is averaged."""
STRETCHES = 12
"""Parts in which the last lap is kept. The cost grows with the square, and more gain nothing."""
LAP_DRIFT = 0.02
"""Share of the level. In choosing stretches to join, a lap apart in time counts as this much."""
STILL_ACKS = 40
"""ACKs in a row without a newcomer, after which a group is likely to stand still."""
SCARCE_ACKS = 5.0
"""ACKs a second. Far above this the counts speak for themselves."""
STILL_PATIENCE = 40.0
"""Seconds in which the odds on stillness then grow by a factor of e."""

# The presence model

LEAST_HAZARD = 4.5e-7
"""Chance a turn. Where nobody leaves, a member is given up when loss explains so little."""
HAZARD_CAUTION = 12.0
"""Factor by which the cautious belief lowers the hazard. A false "missing" is that much worse."""
PROVEN_PAIRS = 20
"""Answers with no gap on any, after which a second silent turn means that a member has gone.
One path in a hundred that loses a fifth of its packets gives so many."""
LONGEST_SILENCE = 60
"""Turns after which a member is given up, whatever its link."""
FOR_GOOD = 60.0
"""Seconds after which a member that was given up is forgotten. If it returns, it is a newcomer,"""
FORGOTTEN_BELIEF = 1e-3
"""provided that its belief is below this, and no longer adds to the count."""
COUNT_TOLERANCE = 1.25
"""Members by which caution may bend a whole count. Past that, the plain beliefs decide."""
LEAST_KEPT = 0.01
"""Belief below which a member is not counted, even to round the sum off."""
MOST_TURNOVER = 0.25
"""Share that leaves in a lap. Past it, who was there two laps ago says little."""
HEAVY_LOSS = 0.15
"""Share from which loss alone can look to the level like a jump, for a few rounds."""
STEADY_VARIANCE = 3.0
"""Times the noise of loss. A level with more variance than this is unsure about such a jump."""
PRESENCE_CAUTION = 1.6
"""Factor on the Poisson variance of joins and leaves, as their rates are not known exactly."""
HAZARD_FEEDBACK = 2.0
"""Factor on the error of the hazard, which is learned from the very beliefs that it gives."""
TURNOVER_ERROR = 0.015
"""Relative error of the leavers that the beliefs add up to."""
BALANCE_ERROR = 0.05
"""Relative difference of joins and leaves that still counts as a balance."""
LEAST_IMBALANCE = 4.0
"""Variance, in members², of that difference at the least: two members are no imbalance."""
BUSY_LOG_ODDS = 4.0
"""Log odds that presence is right in a busy group, where a change in leaving may mislead it."""
QUIET_LOG_ODDS = 12.0
"""The same where next to nobody moves, and nothing can."""
LEAST_APART = 0.4
"""Members². Presence and the level may differ by a fraction of a member without any loss."""

# The cohorts model


class LeavingRegime(NamedTuple):
    """How leaving departs from the usual lifetimes in one regime."""

    shift_noise: float
    burst_noise: float
    """Standard deviations after one second, as multiples of the usual rate."""
    burst_memory: float
    """Seconds."""
    stay: float
    """Mean seconds until it gives way to another."""
    share: float
    """How often it is the one that follows."""
    rush: float = 0.0
    """Noise in the burst that does not depend on the usual rate."""
    jump: float = 0.0
    """The standard deviation of the share that leaves at once."""


LEAVING_REGIMES = (
    LeavingRegime(2e-4, 0, 5, stay=5000, share=1),
    LeavingRegime(6e-3, 0, 5, stay=1500, share=0.5),
    LeavingRegime(6e-3, 0.15, 30, stay=300, share=0.3),
    LeavingRegime(6e-3, 1.0, 15, stay=30, share=0.3),
    LeavingRegime(6e-3, 0, 60, stay=60, share=0.03, rush=4e-4),
    LeavingRegime(0, 0, 3, stay=1, share=0.02, jump=0.2),
)
"""Steady, drifting, in waves, in sharp waves, the end of a show, and a failure."""
REPLACED_REGIME = LeavingRegime(2e-4, 0, 5, stay=3000, share=0.1)
"""Every join takes the place of a leave, as in a rolling restart."""
REPLACEMENT_NOISE = 0.05
"""Variance for each such join, as the restarted are away for a moment."""
UNKNOWN_HAZARD = 0.005
"""Per member and second: the first standard deviation, wide enough for stays of two minutes."""
LEAST_NOISY_HAZARD = 2e-5
"""Per member and second, added to the rate that noise is relative to. It must not stick at 0."""
KNOTS_A_LAP = 8
"""Times in a lap at which the excess of leavers is kept. It is taken as straight between them."""
YOUNG_DELIVERY = 0.9
"""Share. Below it the noise of lost packets outweighs that of joins, and no young slice pays."""
YOUNG_DELIVERY_KEPT = 0.87
"""The same for one that has begun. Each new start costs a lap, so it must not flicker."""
LEAST_ANSWERING = 0.05
"""Share of newcomers that must answer a young slice. Fewer cannot stand in for the rest."""
QUIET_LAPS = 2.0
"""Laps without a join, after which the young slice has nothing to add."""
LEAVING_CAUTION = 1.6
"""Factor on the variance of how fast members leave. The level follows a fall sooner."""
COHORT_CAUTION = 1.22
"""Factor on the cohorts' variance. Real audiences leave in waves that no regime has."""
LIVELINESS = 0.15
"""Share of the level's own variance that stays in the interval, as it notices a change first."""

# The papers' estimators

REFIT_ROUNDS = 30
"""Rounds after which `first-order` works its coefficients out again, as the classes are learned,"""
REFIT_CHANGE = 0.1
"""or the share by which p must change for that."""
STARTING_LIFETIMES = 0.02, 0.3, 2.0
"""Multiples of the mean age that its three classes start from: zappers, viewers and stayers."""
FITTING_STEPS = 60
"""Steps of expectation-maximisation. The classes have stopped moving by then."""
WANDER = 2e-5
"""Relative variance that the size gains in a second, for `asymmetric`: 10% in eight minutes."""
LEAST_WANDERING = 10
"""Members added to the size that this is relative to, so that it cannot stick at 0."""
DAMPING = 0.25
"""Share (δ) by which its variances move toward each squared error, as in the paper."""
FAR_ERROR = 5.0
"""Standard deviations of an error that is no chance, and restarts it."""
LONGEST_SHORTFALL = 3
"""Rounds. A shortfall that lasts longer is members who left."""
