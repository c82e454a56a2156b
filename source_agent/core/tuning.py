"""The core's tuned numbers, each with its unit and its reason. Caps stand beside what they cap."""

# The budget

LARGEST_GROUP = 10_000_000
"""Members. The first poll, and the spacing of replies, are safe for a group this large."""
MAX_RISE = 6.0
"""The factor by which p may rise in one round. It reaches 1 in eight rounds, and a round that is
silent by chance costs the next no more than a stop can hold. It may fall by any factor."""
CONTROL_COST = 0.05
"""The cost of moving log p, where missing the budget by as much costs 1. Moving p is cheap, so a
round removes 95% of the error."""
NEARLY_ALL = 0.95
"""The p above which everyone is asked. That is exact, which is worth 5% over the budget."""
LIMIT_SHARE, LIMIT_DEVIATIONS = 0.5, 4.0
"""A round may pass its target by this share, or by so many standard deviations if that is more.
Chance alone then stops fewer than one round in a thousand."""
SURPRISE = 4.5
"""The Poisson deviance, three standard deviations, past which earlier counts are forgotten."""
SURE_FALL = 7.0
"""The same for too few ACKs. It is higher, as p would leap after a round that was short by chance.
A run of silent rounds has a deviance of all the ACKs that were due in it."""
REGULATOR_ACKS = 300.0
"""ACKs that the regulator averages over, which holds p to about 4%."""
LEAST_MEMORY, MOST_MEMORY = 0.8, 0.98
"""Bounds on the weight that old counts keep each round: p follows within 5 to 50 rounds."""
WHOLE_MEMORY = 0.5
"""That weight under --total-budget, after a round that asked everyone. Such a count needs no help
from older ones, and every ACK is dear."""
PROBING_ACKS = 20.0
"""ACKs, or half the target if that is less, after which there is a count: it is good to 25%."""
LEAST_PROBING_ACKS = 5.0
"""ACKs. A share of --total-budget may be tiny for now, and a count from fewer says nothing."""
SILENT_ACKS = 0.25
"""ACKs that stand in for none, since silence shows only that the group is small."""
FORGOTTEN_ACKS = 0.01
"""ACKs left in the regulator's average, below which an empty group needs no more steering."""
HOLD_TOLERANCE = 1.25
"""The factor by which p may be off before a poll that holds is replaced. The load stays below the
limit."""

# Stops

STOP_DELAY = 0.05
"""Seconds of round trip that the spacing of replies allows a stop. It covers a continent. On a
longer path a steeper spacing would only put more ACKs on their way before the first are seen."""
SURPRISE_ACKS, SURPRISE_DEVIATIONS = 2.0, 4.4
"""ACKs and standard deviations by which the replies so far must pass the limit's pace to be a
surprise. Chance does that in about one round of 30,000, and a crowd by its third or fourth ACK."""
TELLING_ACKS = 4.0
"""ACKs by which a crowd has as a rule been such a surprise."""
FORECAST_GROWTH = 1.05
"""The factor by which surprising ACKs grow between two forecasts, and so can pass the limit."""
REPEAT_PARTS, REPEATS_PER_DOUBLING = 16, 4
"""A stop is repeated after one part in so many of the limit, so a lost one costs little. That gap
doubles after so many repeats, since ACKs that keep coming were already on their way."""
YOUNG_REPEAT_ACKS = 4
"""ACKs by which the gap grows between the stops of a young slice, for the same reasons."""

# A way back that may be blocked

LATELY = 16
"""Rounds for which polls say that somebody was heard. That is fewer than it takes a member to back
off, and more than a small budget leaves silent by chance."""
SILENCE_BUDGETS = 3.0
"""Times the budget that an audience which has fallen silent would send, if it is still there. More
would find a survivor sooner, and leave too little room for lost and young ACKs under five."""
LEAST_SILENT_AUDIENCE = 20.0
"""Members. Fewer may well leave together, and asking them all is no flood at any budget."""
AUDIENCE_ROUNDS = 5
"""Rounds with an ACK that the last known audience is taken from. A block may take hold over
several."""
SURE_DEVIATIONS = 3.0
"""Standard deviations that are taken off that audience before its silence is judged. On a small
budget, one lucky round makes a group seem ten times its size."""
SILENCE_ROUNDS, SILENCE_ACKS = 5, 20.0
"""A silence is total after so many rounds, which outlast a blip, and so many ACKs that were due,
which chance hides twice in a billion."""
UNSEEN_ACKS = 3.0
"""ACKs that may have been due from a slice that brought none, with 95% confidence."""
UNCOUNTED_SILENCE = 30
"""The fewest rounds before a total silence is shown as an exit: an outage that is over by
then leaves a gap in the count, and no 0."""

# Members who are cut off, and edges that may be missing devices

REPORT_SHARE = 0.5
"""The share of the budget that cut-off reports take. Those who still hear polls soon have the
whole budget to themselves, and the two together stay under twice that."""
MOST_REPORTS = 250.0
"""Reports a round, however large the budget. In SAMPLE_ROUNDS they give the number to 2%."""
SAMPLE_ROUNDS = 16
"""Rounds whose reporters stand for all who are cut off. At the default budget that gives the
number to 4%, and the reports to a source that is gone soon end."""
MISSED_REPORTS, REPORT_GRACE = 2, 4
"""A member counts as cut off until so many of its reports, and so many more rounds, are overdue."""
LEAST_MISSED_POLLS = 4
"""Polls that must have left since the last that a member heard. With fewer, it is the source that
has paused."""
UNKEYED_AUDIENCES = 1.5
"""Without a key, at most this many times the largest audience so far can be cut off, or times a
round's budget if that is more. The excess is room for the sampling error."""
GAP_ROUNDS, CROWDED_GAP_ROUNDS = 7, 16
"""Rounds for which a gap is believed. That outlasts two lost notices, or the pause after a poll has
said that there are enough."""
ENOUGH_NOTICES = 16
"""In a round. Edges begin at eight times the pace of the round before, so about 130 is the most."""

# The young slice

YOUNG_SHARE = 1 / 3
"""The most of the budget that the young slice takes. The sweep then slows by at most a half."""
LEAST_YOUNG_LIMIT = 20
"""ACKs. With a lower limit, an ordinary cluster of joins would be stopped."""
WIDEST_SWEEP = 0.4
"""The p above which no young slice is asked: the sweep finds a newcomer almost as soon."""
LEAST_YOUNG_BUDGET = 10.0
"""ACKs a round. Fewer leave no room for the ACKs that pass a stop."""
YOUNG_PAYS, YOUNG_WASTES = 0.45, 0.6
"""Joins for each ACK of the budget. The slice breaks even at 0.5. It begins below the first and
ends above the second, so that noise does not switch it."""
YOUNG_PATIENCE = 180.0
"""Seconds for which it must waste before it ends. A crowd arrives in less."""
FIRST_SECONDS = 30.0
"""Seconds, or a lap if that is less, for which joins are watched before the slice may begin."""
JOIN_SECONDS, JOIN_ROUNDS = 60.0, 20
"""Joins are averaged over the longer of these, which holds enough of them to decide by."""
JOIN_SPAN = 1 / 8
"""Laps. Members younger than this are the recent joins: few of those have left again."""
SHORT_LAP_SECONDS, PRIOR_JOINS = 120.0, 2.0
"""In a lap shorter than this, so many joins are added to those due. In a group of a few, a join
or two say nothing of the rate."""
YOUNG_MEMORY = 0.9
"""The weight that old counts of the young slice keep each round: about ten rounds."""
PRIOR_YOUNG_ACKS = 0.1
"""ACKs added to those due from the young slice, so that a surprise is finite after none."""
SWEEP_GAIN = 0.3
"""The weight of a round in the sweep's mean count, which stands in for a budget at a pinned p."""

# --total-budget

SMALL_GROUPS_SHARE = 2 / 3
"""The most of the total that goes to equal shares, which is what keeps small groups whole."""
LEAST_TARGET = 1.5
"""ACKs a round for a group that seems empty. It takes none, and its first member is heard."""
SURGE, CALM = 3.5, 2.0
"""Times the total at which all rounds are stopped, and below which polls begin again. The groups'
own limits can add up to twice the total with no crowd."""
LEAST_SURGE_BUDGET = 5.0
"""ACKs. A smaller total would be passed by chance alone."""
SURGE_BUCKETS = 10
"""Steps in which the watched second slides on, so it is at most a tenth too long."""

# The round trip, and late ACKs

WIDEST_WINDOW, NARROWEST_WINDOW = 0.8, 0.25
"""Intervals. The rest of a round is for the way there and back. A narrower window would bunch
the replies, so the round is made longer instead."""
USUAL_ROUND_TRIP = 0.1
"""Seconds that a short round leaves after its window, if that is no more than half of it."""
HORIZON_SECONDS, HORIZON_INTERVALS = 8.0, 6
"""The longer of these is the longest round trip that is waited for. That covers a satellite and
a full queue. Ended rounds are kept so long, which costs memory."""
DELAY_STEP = 1.05
"""The factor to which slow round trips are rounded up. A round waits at most two steps too long."""
DELAY_MEMORY = 0.75
"""The weight that a slow ACK keeps each round. One hiccup is allowed for in two more rounds, and a
slow member through seven lost ACKs."""
LEAST_SLOW_ACKS, FADED_ACKS = 0.5, 0.1
"""The weight of slow ACKs that is waited for, and that below which they are forgotten."""
STRAGGLERS = 0.005
"""The share of a sampled group's ACKs that is not waited for. A large audience always has a few,
and the count is low by no more than this."""
TYPICAL_GAIN, TYPICAL_STEP = 0.2, 1.25
"""The weight of a round in the mean round trip, and the factor by which that must move before the
polls follow. Jitter then does not switch the young slice."""
SERIOUS_ACKS, SERIOUS_SHARE = 2.0, 0.05
"""ACKs that miss their round, and their share, past which they are more than the odd straggler."""
CLEAR_ROUNDS = 2
"""Rounds without an ACK from beyond the horizon, after which there is a count again. Such ACKs come
in bursts, a round apart, so one round can lack them by chance."""
SWAMPED = 3.0
"""Late ACKs for each one in time, past which the rounds have missed most of the group."""
LONG_ROUNDS = 5
"""Rounds in a row that outlast the interval before the log says so. One hiccup makes three."""

# Slots, and a source that is behind

SHORTEST_SLOT = 0.07
"""Seconds. Groups share slots past that, as waking up costs more than an idle group does."""
FEWEST_SLOTS, MOST_SLOTS = 10, 200
"""Slots in an interval. Fewer would let the groups' replies peak together, and more gain little."""
CATCH_UP = 0.03
"""Intervals by which a round may be cut short to regain its slot. Its last replies are due
before that."""
STALL = 0.5
"""Intervals. A round that is ended so late is no observation: the source was not listening."""
MAX_WAITS = 2
"""Slots that a stalled group waits for. A source that is late for every slot must still poll."""
BEHIND = 0.1
"""Intervals by which a round may end late before the source is behind: half of the time that a
round leaves after its window."""
LEAST_LAG, LEAST_STALL = 0.05, 0.25
"""Seconds below which the source is not behind, and no stall is logged. Any busy host's timers
slip so much."""
OVERLOAD_MEMORY = 4
"""Intervals for which being behind can explain late ACKs, and over which it is judged."""

# The roster

REVIEW_ROUNDS = 3
"""The fewest rounds between two passes over the roster. It is gone through once a lap, so that it
costs as the ACKs do."""
KEEP_LEFT = 3600.0
"""Seconds for which a member who left is listed, unless the room is needed: time to look it up."""
FALSE_ALARM = 1e-5
"""One who was never heard is missing once lost packets would hide it with only this chance."""
LEAST_MISS_RATE, MOST_MISS_RATE = 0.05, 0.7
"""Bounds on the loss that is assumed for that, so that it takes from 4 to 33 laps."""
PROOF_LAPS = 2.0
"""Laps for which a late ACK keeps its sender present: past its next turn, and that ACK's delay."""
