// A loss is a struct of constants and of static functions of one channel:
//
//   PARAMETERS, TAKES_COUNTS, USES_RANKS   as in binseg_gpu/_losses; a second parameter is a spread
//   pair_loss(x, w, y, v)                  without a spread: what noise adds to a point's loss,
//                                          judged from two neighbours and their weights
//   SPREAD_CONSTANT                        with one: the same, less the log of their distance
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
// To add one, write its header, include it here, and name it in KERNEL_LOSSES on the Python side.
#pragma once

#include "losses/mean_norm.cuh"
#include "losses/meanvar_norm.cuh"
#include "losses/medians.cuh"
#include "losses/poisson.cuh"

using Loss = LOSS;
