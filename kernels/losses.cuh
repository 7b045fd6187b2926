// A loss is a struct of static functions of one channel's Moments:
//
//   PARAMETERS                    how many numbers `fit` writes
//   fit(whole, parameters, step)  write them, `step` apart
//   counts(whole)                 false to leave this channel out of the sums
//   loss(whole)                   the loss of the segment as one piece
//   gain(left, right, whole)      at least 0, or minus infinity to bar the cut
//   noise(whole, size)            the greatest gain that rounding alone can give
//
// To add one, write its header, include it here, and name it in KERNEL_LOSSES on the Python side.
#pragma once

#include "losses/mean_norm.cuh"
#include "losses/meanvar_norm.cuh"
#include "losses/poisson.cuh"

using Loss = LOSS;
