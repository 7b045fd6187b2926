// A loss is a struct of constants and static functions. Each function sees one channel.
//
//   PARAMETERS                      their number; a second one is a spread (variance or scale)
//   USES_RANKS                      whether it needs medians, and so paths/median_scan.cuh
//   SUMS_TOTALS, SUMS_SQUARES       whether it reads those fields of a side's Moments
//   variance(parameters, stride)    of a point under the fit, as Loss.variances in Python
//
// A loss without a spread also has, for paths/lookahead.cuh:
//
//   pair_loss(x, w, y, v)           of the neighbours x and y, with weights w and v, as one segment
//   HAS_LONE_LOSS, lone_loss(x)     of a point that is a segment by itself, unless that is always 0
//
// A loss that uses no ranks works from the Moments of the `whole` segment and of a cut's `side`:
//
//   fit(whole, parameters, stride)  write the parameters, `stride` apart
//   is_included(whole)              false to leave this channel out of the loss and the gains
//   loss(whole)                     of the segment without a cut
//   side_gain(side, whole)          one side's part of a cut's gain; minus infinity forbids the cut
//   noise_floor(whole, size)        the largest gain that rounding error alone can give
//   gain_bound(side)                in float32, from an ApproxSide; and
//   bound_scale(whole)              the factor that makes it an upper bound on side_gain
//
// To add one, write its header, include it here, and name it in the loss's `kernels` in Python.
#pragma once

#include "losses/bernoulli.cuh"
#include "losses/mean_norm.cuh"
#include "losses/meanvar_norm.cuh"
#include "losses/medians.cuh"
#include "losses/poisson.cuh"

using Loss = LOSS;
