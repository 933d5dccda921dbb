#!/usr/bin/env bash
# Makes the packaged patch_can from nothing, in WORKDIR/patch_can: about three CPU-hours and 10 GB of disk.
# The same command resumes.
#
#   experiments/train_patch_can.sh DATA/london-faces DATA/bidmc.npz runs/patch_can DATA/rhythms.npz
#
# The last argument is a file of real inter-beat intervals. Without it, every rhythm is parametric.
set -euo pipefail
[ $# -eq 3 ] || [ $# -eq 4 ] || { echo "usage: $0 FACES_DIR WAVEFORMS.npz WORKDIR [RHYTHMS.npz]" >&2; exit 2; }
faces=$1 waveforms=$2 work=$3 rhythms=${4:-} here=$(dirname "${BASH_SOURCE[0]}")

# Each stage's command goes into the weights' provenance.
stages=()
stage() {
  stages+=("--note=python experiments/$*")
  python "$here/$1" "${@:2}"
}

sources=(--faces_dir="$faces" --waveforms="$waveforms")
credits=(
  --note="Faces: Face Research Lab London Set (DeBruine and Jones 2017, doi:10.6084/m9.figshare.5047666.v5), CC BY 4.0."
  --note="Waveform shapes: BIDMC PPG and Respiration Dataset (Pimentel et al. 2016), PhysioNet, ODC-By 1.0."
)
if [ -n "$rhythms" ]; then
  sources+=(--rhythms="$rhythms")
  credits+=(
    --note="Healthy rhythms: Glasgow University ECG Database (Howell and Porr 2018), CC BY 3.0."
    --note="Premature beats: MIT-BIH Arrhythmia Database (Moody and Mark 2001), PhysioNet, ODC-By 1.0."
    --note="Fibrillation: MIT-BIH Atrial Fibrillation Database (Moody and Mark 1983), PhysioNet, ODC-By 1.0."
  )
fi
# Large faces, compressed as hard as they are in files that people share.
large=(--first_index=5000 --conditions=enlarged=2 --conditions=size=128 --conditions=far=false --conditions=codec=h264
  --conditions=compression=21,23,24,25,26,28,30)
# Dark skin shows the faintest pulse, so it gets half of the ordinary training clips.
darker=--conditions=skin_type=I,II,III,IV,V,V,VI,VI
# A network evens out whatever rhythms it seldom sees, so a third of its training clips have uneven ones.
uneven=--conditions=heart=even,swinging,swinging,healthy,healthy,healthy,premature,fibrillation,fibrillation
# Slow pulses are the ones that get doubled.
slow=(--first_index=7000 --conditions=heart=even,healthy --conditions=heart_rate_bpm=30,32,34,36,39,42
  --conditions=subject=alive)
# Every kind of rhythm in clear video, in clips that are long enough for variability.
hearts=(--dataset=synthetic/patch_can --train_clips=0 --test_clips=0 --first_index=8000 --validation_duration_s=45
  --conditions=subject=alive --conditions=heart=healthy,healthy,swinging,fibrillation,fibrillation,premature
  --conditions=skin_type=I,II,III,IV --conditions=light=steady --conditions=task=still,chin_rest,talking
  --conditions=spectrum=colour --conditions=hands=false --conditions=camera=fixed --conditions=far=false
  --conditions=size=128)
to_train=(--dataset=synthetic/patch_can --train_duration_s=11 --validation_clips=0 --test_clips=0)
to_validate=(--dataset=synthetic/regions --train_clips=0 --test_clips=0)
stage prepare.py "${sources[@]}" "${to_validate[@]}" --data_dir="$work/validation" --validation_clips=200
stage prepare.py "${sources[@]}" "${to_validate[@]}" --data_dir="$work/validation_large" --validation_clips=80 "${large[@]}"
stage prepare.py "${sources[@]}" "${hearts[@]}" --data_dir="$work/validation_hearts" --validation_clips=120
stage prepare.py "${sources[@]}" "${to_train[@]}" --data_dir="$work/train" --train_clips=1900 "$uneven" "$darker"
stage prepare.py "${sources[@]}" "${to_train[@]}" --data_dir="$work/train_large" --train_clips=800 "$uneven" "${large[@]}"
stage prepare.py "${sources[@]}" "${to_train[@]}" --data_dir="$work/train_slow" --train_clips=120 "${slow[@]}"

validation=(--dataset=synthetic/regions --data_dir="$work/validation"
  --dataset=synthetic/regions --data_dir="$work/validation_large")
stage train.py --config=patch_can --workdir="$work/run" --dataset=synthetic/patch_can --data_dir="$work/train" \
  --dataset=synthetic/patch_can --data_dir="$work/train_large" --dataset=synthetic/patch_can \
  --data_dir="$work/train_slow" "${validation[@]}"
stage calibrate.py --checkpoint="$work/run" --dataset=synthetic --data_dir="$work/validation" \
  --data_dir="$work/validation_large" --data_dir="$work/validation_hearts" --out="$work/calibration.json"
python "$here/export_weights.py" --checkpoint="$work/run" --calibration="$work/calibration.json" --float16 \
  --out_dir="$work/patch_can" --note="Trained on synthetic video only, by experiments/train_patch_can.sh:" "${stages[@]}" \
  "${credits[@]}"
