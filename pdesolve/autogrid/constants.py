"""The tuned numbers of the first grid, each with its reason.

They decide how fast a tolerance is reached, and should never decide whether an answer is right: `accuracy` measures
what they get wrong. `python -m benchmarks.ablation` switches them off one at a time. A *deviation* is the standard
deviation of the state at the horizon, in the axis's own coordinate.
"""

# --- The coordinate of an axis

#: Toward an end, a volatility that vanishes with at least this power of the distance makes the axis geometric, and
#: one that vanishes with a smaller power than that but more than this makes it a square root.
GEOMETRIC_POWER, ROOT_POWER = 0.85, 0.05
#: Above a barrier, an axis is geometric if its volatility grows by this factor when the state doubles, and if its
#: ends are at least this ratio apart.
PROPORTIONAL, ORDERS_APART = 1.5, 4.0
#: A finite price axis is covered whole, and not truncated near 0, if a deviation is under this share of the price
#: and the points are within this ratio of one another.
MODEST_SPREAD, MODEST_RANGE = 0.4, 100.0
#: An upper end that is never reached is truncated like a price's 0 if a deviation is this many times its distance.
REMOTE_END = 1.0

# --- Domain truncation

#: Deviations from the drift at which an axis is truncated, and within which features are looked for. A normal
#: tail beyond the first is 3e-7, and the closure there is exact for the data's own growth.
TRUNCATION, SEARCH = 5.0, 8.5
#: The same, as least margins at the typical deviation, for a volatility that dies away along the paths.
TRUNCATION_MARGIN, SEARCH_MARGIN = 4.0, 7.0
#: Under mean reversion the likeliest way out is a late dash, which goes this share further than an even pace.
LATE_DASH = 0.4
#: Deviations from the drift at which the other axes stand while one is examined.
SCENARIO = 2.0
#: The most values of a discrete axis at which it stands meanwhile.
DISCRETE_SCENARIOS = 8
#: A stationary problem remembers this many lifetimes of its discount, or with no discount this long.
LIFETIMES, UNDISCOUNTED_MEMORY = 2.0, 30.0
#: A volatility this many times that at the points reaches infinity at once; truncating further out changes nothing.
EXPLOSIVE = 30.0
#: By a cut, a volatility grows with the distance if their squared ratio, over the horizon, is this. If it did not
#: grow, that would be 0.04.
PROPORTIONAL_NOISE = 0.5
#: A control will hold back a drift that would run away. Until it is known, the state keeps within this many times
#: its own size, and has a deviation of at least this share of it.
STEERED_ROOM, STEERED_DEVIATION = 10.0, 0.5
#: A drift that may lie anywhere in a range counts as a deviation of this share of what the range covers.
UNCERTAIN_DRIFT = 0.25
#: A deviation is at least the drift's path over this many: for a diffusion on one axis, and otherwise. It bounds
#: the nodes that follow the path.
LONGEST_PATH, LONGEST_PATH_ELSEWHERE = 2000.0, 40.0
#: The deviation of a state that does not move at all, as a share of its size.
STILL_DEVIATION = 0.05
#: Jumps are a drift when frequent and excursions when rare; the two count alike at this expected number.
FREQUENT_JUMPS = 2.0
#: The deviations of the jumps' sizes that truncation allows for, as a share of `TRUNCATION`.
JUMP_SPREAD = 0.8
#: The tails of a jump beyond this probability do not count toward its deviation, which they could make infinite.
JUMP_TAIL = 1e-4
#: A jump to zero is followed only down to this share of the price, below which u is taken to be a line.
DEEPEST_FALL = 1e-3
#: The search is widened at most so often, for data that change beyond it.
DEPARTURES = 3
#: Deviations of room beyond a feature, so that one at the edge of the search is still well inside the grid.
FEATURE_MARGIN = 3.0

# --- Features of the data

#: Samples along an axis, and the lines in the other variables along which they are taken.
SAMPLES, LINES = 1025, 8
#: Time is scanned at about this many.
TIME_SAMPLES = 4096
#: Those lines lie within this many deviations of the drift.
LINE_SPREAD = 3.5
#: Data that seem flat are sampled again: on this many lines if they read other axes, or else this much more finely.
FLAT_LINES, FLAT_FINENESS = 256, 64
#: A coefficient that could hide a thin layer is sampled again, this much more finely.
THIN_FINENESS = 16
#: The most kinks that are put on nodes, for a coefficient and for terminal data. Each forces a cell of its own.
COEFFICIENT_ANCHORS, DATA_ANCHORS = 8, 32
#: More features than this make a table. To a tolerance its knots are put on nodes too, up to this many on one
#: axis, on two, and on more. Of two axes only one may have more than the last number, as their knots multiply.
TABLE, KNOTS, SHARED_KNOTS = 3, (4000, 400, 12), 64
#: The same for the places between which decisions move the state.
LATTICE = 4000, 64, 12
#: Many smooth bumps get knots too, if together they cover under this share of the axis.
SPARSE = 0.25
#: An obstacle or a boundary value changes abruptly, so that u is rough again, if it does this many times as much
#: around a break as is usual for it in so short a time. That is this quantile, since it may lie at zero for long.
ABRUPT, USUAL = 10.0, 0.9
#: An oblique ridge narrower than this many deviations could fall between the nodes. For the data, cells are then
#: divided into at most so many parts. For a coefficient they are shortened in proportion, by at most so much.
RIDGE, MOST_PARTS, MOST_FOR_RIDGE = 0.1, 512, 12.0
#: The most distinct event values that are scanned.
EVENT_SCANS = 16

# --- The stretching

#: Nodes are densest within this many deviations of a centre.
WIDTH = 1.1
#: Values are read between nodes by polynomials, which follow a power or an exponential only so far. A centre is
#: at most this wide on a geometric axis, and this wide over the growth where differences are fitted.
WIDEST_GEOMETRIC, WIDEST_FITTED = 2.0, 1.5
#: Pushes between two amounts hold their ratio within a band, at whatever size. Where cells outgrow the band, policy
#: iteration cycles. So with no horizon a geometric axis then has one centre, of this width and weight.
PUSHED_WIDTH = 3.0
#: With no feature for the drift to carry, a centre is as wide as this share of the drift's path.
SMOOTH_PATH = 0.25
#: An outward drift, rare large jumps or a growing volatility can make a deviation this many times the scale on
#: which u varies at the points. Then nodes and samples gather there on that scale too.
SCALES_APART = 4.0
#: A feature narrower than this share of a centre gets a centre of its own, with this weight.
NARROW, NARROW_WEIGHT = 0.25, 0.5
#: So does a jump whose slope a coefficient reads, on this share of a deviation. What it earns is singular there.
SLOPED_JUMP = 0.04
#: On several axes, if it is another unknown's slope, a jump, a kink and a square-root end do, on these shares.
#: The jump's own cells leave an error of first order in proportion to theirs, which must be too small to hide.
SHARED_JUMP, SHARED_KINK, SHARED_END = 1e-4, 0.06, 0.15
#: So does a jump under a steered drift, on this share over the square of the Péclet number, which counts up to this.
STEERED_JUMP, STEEPEST = 1.5, 17.0
#: So does a boundary condition, on this share, if there is an intervention or if a control can take the volatility
#: there below this share of its largest.
END_LAYER, QUIETED = 1e-4, 0.25
#: The most centres for the points of interest. More are merged, and a merged one weighs at most this much.
CENTRES, HEAVIEST = 12, 30.0
#: On a geometric axis the solution's scale is read within this distance of the points, and of features this near.
WINDOW, WINDOW_FEATURES = 0.7, 2.0
#: That distance is halved, up to so many times, while halving it shrinks the data by this factor.
HALVINGS, EXPLODING = 12, 30.0
#: A solution's `region` reaches this many deviations from the points, and on a geometric axis at most this far.
REGION, GEOMETRIC_REGION = 3.0, 1.5
#: Two axes are decorrelated if their correlation at the points is at least this strong.
STRONG_CORRELATION = 0.9
#: An axis moves with its drift if that covers so many deviations, or fans paths out by this exponent; and if in the
#: moving frame only this share of that is left.
FRAME_TRANSPORT, FRAME_COMPRESSION, FRAME_GAIN = 12.0, 2.5, 0.5
#: Data that such a frame shrinks must have no structure between this many samples.
FRAME_SAMPLES = 257
#: An oblique feature is followed over this share of the way to the other axis's scenarios, so that it stays in sight.
PARALLELS = 0.25

# --- The coarsest sizes

#: A cell's length in the stretched coordinate, and the fewest cells.
SPACING, LEAST_CELLS = 0.5, 6
#: The steps. ADI gets more, since its error has a term of third order that extrapolation leaves behind.
STEPS, ADI_STEPS = 4.0, 6.0
#: A drift that carries a feature further than this many deviations gets more steps in proportion.
TRANSPORT, ADI_TRANSPORT = 2.0, 5.0
#: Beyond this many, the phase error adds up, and steps grow with the root of the distance too.
LONG_TRANSPORT = 50.0
#: The deviations of drift that count when there is no feature to carry.
SMOOTH_TRANSPORT = 4.0
#: What a control makes of two features is settled by the time that they are this many deviations apart. The first steps
#: resolve that time, down to this share of the horizon.
CLOSE_FEATURES, SHORTEST_LAYER = 0.3, 1e-7
#: ADI takes jumps explicitly, so its steps grow with the root of their expected number beyond this many.
MANY_JUMPS = 8.0
#: On one axis, cells are shortened where drift dominates. With central differences, as the root of the transport
#: beyond this, to keep a front sharp.
CENTRAL_TRANSPORT = 36.0
#: With upwinding, to keep the weights positive: beyond this transport, or this Péclet number, by at most so much.
UPWIND_TRANSPORT, UPWIND_PECLET, UPWIND_DENSITY = 8.0, 3.0, 8.0
#: These densities are scaled back until the coarsest level has no more node-steps than this. A feature that the
#: drift carries far may never come near the points, and refinement will show whether it does.
LARGEST_START = 1e5
#: With at least this many segments of time that are each under this share of a coarsest step, as between the
#: pillars of a table, those are not divided on every level.
MANY_SEGMENTS, SHORT_SEGMENT = 24, 1 / 8
#: With more pillars than this, on a line and on more axes, steps average the operator over them and do not stop.
MANY_PILLARS = (500, 100)
#: With more jumps than this in a coarsest step, iterating on them costs more than a direct solve.
STIFF_JUMPS = 100.0
#: The same over the memory of a stationary problem on two axes. Changes between so many regimes are always solved so.
STIFF_PLANE, DIRECT_REGIMES = 400.0, 16

# --- Differences of high order

#: They are not tried if the drift covers more deviations than this, which makes a series long; if time has more
#: breaks than this; or if a kept time is less than this share of the horizon before it or an event.
HIGH_ORDER_TRANSPORT, HIGH_ORDER_BREAKS, SETTLED = 8.0, 24, 0.1
#: On a line, or with jumps, they pay only below this rtol; on a line also if so many events renew a feature.
TIGHT, MANY_PERIODS = 3e-7, 8
#: Nor do they if a volatility reads a lognormal axis with more than this deviation.
STIFF_DEVIATION = 0.4
#: A cell's length in the stretched coordinate for one, two, three and more axes; and the fewest cells.
SMOOTH_SPACING, LEAST_SMOOTH_CELLS = (0.2, 0.35, 0.4, 0.45), 8.0
#: A feature that events renew gets a centre this many of one period's deviations wide.
RENEWED = 3.0
#: Events that make features anywhere shorten the cells toward this many of one period's scale, by at most so much.
STIRRED, MOST_STIRRED = 1.5, 4.0

# --- Controls

#: An interval is treated as unbounded if it is this many times as long as its distance from zero.
WIDE_CONTROL = 5.0
#: The pilot solve, which finds what such controls do: its steps, its tolerance, its multiple of the coarsest cells
#: over the number of axes, and the shares of the horizon at which its policy is read.
PILOT_STEPS, PILOT_TOLERANCE, PILOT_CELLS = 12, 1e-4, 6
PILOT_TIMES = (0.0, 0.4, 0.7, 0.9, 0.97)
#: With interventions on a line, that multiple is less if it would give more nodes than this.
PILOT_NODES = 500
#: A stationary problem on several axes follows so many paths under that policy, for so many steps, and leaves out
#: this share of them on each side.
LOOP_PATHS, LOOP_STEPS, LOOP_TAIL = 64, 200, 0.08
#: A deviation is at least this share of the interval in which a pilot solve keeps the state.
PEN = 0.3
#: The rate of a control, such as consumption over wealth, that is guessed for a stationary problem.
STATIONARY_RATE = 0.01
