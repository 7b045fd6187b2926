// A loss is a struct of constants and of static functions of one channel:
//
//   PARAMETERS, USES_RANKS        as in binseg_gpu/_losses; a second parameter is a spread
//   SUMS_TOTALS, SUMS_SQUARES     whether it reads those fields of a side's Moments
//   variance(parameters, step)    as Loss.variances, from parameters that are `step` apart
//   pair_loss(x, w, y, v)         without a spread: as in SharedNoiseLoss, for two neighbours
//   HAS_LONE_LOSS, lone_loss(x)   without a spread: the same for a point alone, unless that is 0
//
// A loss that uses no ranks takes everything from Moments:
//
//   fit(whole, parameters, step)  write the parameters, `step` apart
//   counts(whole)                 false to leave this channel out of the sums
//   loss(whole)                   the loss of the segment as one piece
//   side_gain(side, whole)        one side's part of a cut's gain, or minus infinity to bar the cut
//   noise(whole, size)            the greatest gain that rounding alone can give
//   rough_unit(whole), rough_gain(side)   their product is at least side_gain; see RoughSide
//
// To add one, write its header, include it here, and name it in the loss's `kernels` in Python.
#pragma once

#include "losses/bernoulli.cuh"
#include "losses/mean_norm.cuh"
#include "losses/meanvar_norm.cuh"
#include "losses/medians.cuh"
#include "losses/poisson.cuh"

using Loss = LOSS;
