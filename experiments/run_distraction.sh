#!/usr/bin/env bash
# From nothing, makes the packaged distraction in WORKDIR/distraction (`weights`), or the synthetic test of the paper in
# WORKDIR/study/tables.md (`study`). Each needs about 12 GB of disk; in one WORKDIR they share clips.
# The same command resumes.
#
#   experiments/run_distraction.sh study DATA/london-faces DATA/bidmc.npz runs/distraction
set -euo pipefail
[[ $# -eq 4 && $1 =~ ^(weights|study)$ ]] || { echo "usage: $0 weights|study FACES_DIR WAVEFORMS.npz WORKDIR" >&2; exit 2; }
faces=$2 waveforms=$3 work=$4 here=$(dirname "${BASH_SOURCE[0]}")

# Each stage's command goes into the weights' provenance.
stages=()
stage() {
  stages+=("--note=python experiments/$*")
  python "$here/$1" "${@:2}"
}

data=--dataset=synthetic/distraction
prepare=(prepare.py --faces_dir="$faces" --waveforms="$waveforms")
render=("${prepare[@]}" "$data" --validation_clips=0)
# A laboratory like the paper's, but for its light, which changes in three clips of five.
laboratory=(--conditions={subject=alive,backdrop=room,camera=fixed,codec=none,size=128,frame_rate_hz=30,dropped=0}
  --conditions={hands=false,far=false,stalls=false} --conditions=light=steady,steady,flicker,screen,exposure)

stage "${render[@]}" "${laboratory[@]}" --data_dir="$work/tasks" --first_index=11000 --train_clips=660 --test_clips=0 \
  --conditions=spectrum=colour

if [ "$1" = study ]; then
  stage "${render[@]}" "${laboratory[@]}" --data_dir="$work/still" --first_index=10000 --train_clips=500 \
    --train_duration_s=6 --test_clips=0 --conditions=spectrum=colour --conditions=task=chin_rest,still
  stage "${render[@]}" "${laboratory[@]}" --data_dir="$work/test" --first_index=12000 --train_clips=0 --test_clips=160 \
    --conditions=spectrum=colour,colour,colour,colour,infrared \
    --conditions=task=chin_rest,still,turn_10,turn_20,turn_30,random,talking,walking
  stage train.py --config=distraction_encoder_brief "$data" --data_dir="$work/still" --workdir="$work/can"
  stage distraction_tables.py --config=synthetic --encoder="$work/can" --workdir="$work/study" "$data" \
    --data_dir="$work/test" --train_dataset=synthetic/distraction --train_data_dir="$work/tasks"
  exit
fi

stage "${render[@]}" --data_dir="$work/everyday" --first_index=13000 --train_clips=360 --test_clips=0 \
  --conditions=light=steady,steady,flicker,flicker,screen,screen,mixed,exposure
# Confidence is fitted on the same clips as the default model's.
to_validate=("${prepare[@]}" --dataset=synthetic/regions --train_clips=0 --test_clips=0)
stage "${to_validate[@]}" --data_dir="$work/validation" --validation_clips=140
stage "${to_validate[@]}" --data_dir="$work/validation_large" --validation_clips=60 --first_index=5000 \
  --conditions={enlarged=2,size=128,far=false,codec=h264} --conditions=compression=21,23,24,25,26,28,30
both=("$data" --data_dir="$work/tasks" --data_dir="$work/everyday")
# Without its temporal shift the packaged mtts_can is a 2D-CAN, and has a head start.
stage train.py --config=mtts_can_synthetic --init_from=mtts_can "${both[@]}" --workdir="$work/encoder" \
  --set={model.name=mt_2d_can,model.preprocessing.average_appearance=true,optimizer.learning_rate=2e-3} \
  --set={steps=400,checkpoint_every=200,data.validation_fraction=0.07}
stage train.py --config=distraction_packaged --encoder="$work/encoder" "${both[@]}" --workdir="$work/denoiser"
stage calibrate.py --checkpoint="$work/denoiser" --dataset=synthetic/regions --data_dir="$work/validation" \
  --data_dir="$work/validation_large" --out="$work/calibration.json"
python "$here/export_weights.py" --checkpoint="$work/denoiser" --calibration="$work/calibration.json" --float16 \
  --out_dir="$work/distraction" --note="Trained on synthetic video only, by experiments/run_distraction.sh:" "${stages[@]}" \
  --note="Faces: Face Research Lab London Set (DeBruine and Jones 2017, doi:10.6084/m9.figshare.5047666.v5), CC BY 4.0." \
  --note="Waveform shapes: BIDMC PPG and Respiration Dataset (Pimentel et al. 2016), PhysioNet, ODC-By 1.0."
