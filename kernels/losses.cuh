// A loss is a struct of constants and static functions. Each function sees one channel.
//
//   PARAMETERS                      their number; a second one is a spread, or with times a slope
//   USES_RANKS                      whether it needs medians, and so paths/median_scan.cuh
//   TAKES_TIMES                     whether it fits lines, and so needs paths/line_scan.cuh
//   SUMS_TOTALS, SUMS_SQUARES       whether it reads those fields of a side's Moments
//
// A loss that takes no times fits a level, and so has penalties and seeded.cu. It also has:
//
//   variance(parameters, stride)    of a point under the fit, as Loss.variances in Python
//
// One without a spread also has, for paths/lookahead.cuh:
//
//   pair_loss(x, w, y, v)           of the neighbours x and y, with weights w and v, as one segment
//   HAS_LONE_LOSS, lone_loss(x)     of a point that is a segment by itself, unless that is always 0
//
// One that uses no ranks works from the Moments of the `whole` segment and of a cut's `side`:
//
//   fit(whole, parameters, stride)  write the parameters, `stride` apart
//   is_included(whole)              false to leave this channel out of the loss and the gains
//   loss(whole)                     of the segment without a cut
//   side_gain(side, whole)          one side's part of a cut's gain; minus infinity forbids the cut
//   noise_floor(whole, size)        the largest gain that rounding error alone can give
//   gain_bound(side)                in float32, from an ApproxSide; and
//   bound_scale(whole)              the factor that makes it an upper bound on side_gain
//
// To add one, write its header, include it here, and name it in the loss's `tuning` in Python.
#pragma once

#include "losses/bernoulli.cuh"
#include "losses/linear.cuh"
#include "losses/mean_norm.cuh"
#include "losses/meanvar_norm.cuh"
#include "losses/medians.cuh"
#include "losses/poisson.cuh"

using Loss = LOSS;
