# MAGIC gamma telescope (Bock).
name: telescope
_target_: tabmgp.data.real.Real
n: 50
source: uci/159
rows: 19020
target: class
features: [fLength, fWidth, fSize, fConc, fConc1, fAsym, fM3Long, fM3Trans, fAlpha, fDist]
categorical: [class]
drop: [fSize, fConc]
