/* Cosines and sines four at a time, as the C library's would take as long as all the rest.

   With an angle of k pi + phi and |phi| <= pi/2, their Taylor series in phi reach round-off after
   these terms. Pi comes in two parts, of which the first has so few bits that its multiples are exact. */
#include "block.h"

#define block_turned(angle, cosine, sine) ({ \
    block t_ = (angle), k_ = block_rounded(t_ * 0.3183098861837907); \
    block odd_ = k_ - 2.0 * block_rounded(0.5 * k_), sign_ = 1.0 - 2.0 * odd_ * odd_; \
    block r_ = t_ - k_ * 3.141592651605606 - k_ * 1.984187159361081e-09, q_ = r_ * r_; \
    *(cosine) = sign_ * (1.0 - q_ * (1.0 / 2 - q_ * (1.0 / 24 - q_ * (1.0 / 720 - q_ * (1.0 / 40320 \
        - q_ * (1.0 / 3628800 - q_ * (1.0 / 479001600 - q_ * (1.0 / 87178291200.0 \
        - q_ * (1.0 / 20922789888000.0 - q_ * (1.0 / 6402373705728000.0 \
        - q_ * (1.0 / 2432902008176640000.0))))))))))); \
    *(sine) = sign_ * r_ * (1.0 - q_ * (1.0 / 6 - q_ * (1.0 / 120 - q_ * (1.0 / 5040 \
        - q_ * (1.0 / 362880 - q_ * (1.0 / 39916800 - q_ * (1.0 / 6227020800.0 \
        - q_ * (1.0 / 1307674368000.0 - q_ * (1.0 / 355687428096000.0 \
        - q_ * (1.0 / 121645100408832000.0 - q_ * (1.0 / 51090942171709440000.0))))))))))); })
