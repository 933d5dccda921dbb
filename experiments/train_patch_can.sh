#!/usr/bin/env bash
# Makes the packaged patch_can from nothing: about three CPU-hours and 16 GB of disk. The same command resumes.
#
#   experiments/train_patch_can.sh DATA/london-faces DATA/bidmc.npz runs/patch_can
set -euo pipefail
[ $# -eq 3 ] || { echo "usage: $0 FACES_DIR WAVEFORMS.npz WORKDIR" >&2; exit 2; }
faces=$1 waveforms=$2 work=$3 here=$(dirname "${BASH_SOURCE[0]}")

# Folder, config, first index, then the numbers of training, validation and test clips.
prepare() {
  python "$here/prepare.py" --faces_dir="$faces" --waveforms="$waveforms" --data_dir="$work/$1" \
    --dataset="synthetic/$2" --first_index="$3" --train_clips="$4" --validation_clips="$5" --test_clips="$6"
}

prepare synth1 models 0 800 100 0
prepare synth2 patch_can 800 800 0 0
prepare synth3 patch_can 1600 800 0 0
prepare synth4 patch_can 2400 800 0 0
python "$here/train.py" --config=patch_can_synthetic --workdir="$work/first" \
  --dataset=synthetic/models --data_dir="$work/synth1" --dataset=synthetic/patch_can --data_dir="$work/synth2" \
  --dataset=synthetic/patch_can --data_dir="$work/synth3" --dataset=synthetic/patch_can --data_dir="$work/synth4"

prepare A regions 3200 400 100 150
prepare B regions 3600 700 0 0
python "$here/train.py" --config=patch_can_refine --workdir="$work/refine" --init_from="$work/first" \
  --set=model.direct=0.5 --set=model.grading=0.5 --dataset=synthetic/regions --data_dir="$work/A" --data_dir="$work/B"

python "$here/calibrate.py" --checkpoint="$work/refine" --dataset=synthetic/regions --data_dir="$work/A" \
  --out="$work/calibration.json"
python "$here/export_weights.py" --checkpoint="$work/refine" --calibration="$work/calibration.json" --float16 \
  --out_dir="$work/patch_can" --note="Trained on synthetic video only, by experiments/train_patch_can.sh."
