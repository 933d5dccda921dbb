#!/usr/bin/env bash
# From nothing, makes the packaged mtts_can and distraction in folders of those names in WORKDIR (`weights`), or the
# synthetic test of the paper in WORKDIR/study_pulse and WORKDIR/study_breathing (`study`). Each needs about 20 GB of
# disk; in one WORKDIR they share clips. The same command resumes.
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
# A laboratory like the paper's: uncompressed video, resting rates, and a reference with the pulse's own shape.
laboratory=("${prepare[@]}" "$data" --validation_clips=0
  --conditions={subject=alive,backdrop=room,camera=fixed,codec=none,size=128,frame_rate_hz=30,dropped=0}
  --conditions={reference=blood_volume,hands=false,far=false,stalls=false,breathing=even} --conditions=heart=even,swinging
  --conditions=heart_rate_bpm="$(seq -s, 52 120)" --conditions=breathing_rate_bpm="$(seq -s, 8 26)")
lights=--conditions=light=steady,steady,flicker,screen,exposure

stage "${laboratory[@]}" "$lights" --data_dir="$work/laboratory" --first_index=11000 --train_clips=480 \
  --train_duration_s=14 --test_clips=0 --conditions=spectrum=colour

if [ "$1" = study ]; then
  stage "${laboratory[@]}" --data_dir="$work/steady" --first_index=10000 --train_clips=600 --train_duration_s=6 \
    --test_clips=0 --conditions={spectrum=colour,light=steady}
  stage "${laboratory[@]}" "$lights" --data_dir="$work/laboratory_test" --first_index=12000 --train_clips=0 \
    --test_clips=160 --conditions=spectrum=colour,colour,colour,colour,infrared \
    --conditions=task=chin_rest,still,turn_10,turn_20,turn_30,random,talking,walking
  encoder=(train.py --config=distraction_encoder_brief "$data" --data_dir="$work/steady" --set=model.dropout=0,0
    --set={model.objective.kind=correlation,optimizer.name=muon,data.validation_fraction=0} --set=data.speed=0.8,1.25)
  # One mean appearance frame for each window halves the work.
  first=(--set={model.preprocessing.average_appearance=true,optimizer.learning_rate=2e-3,optimizer.weight_decay=0.05})
  stage "${encoder[@]}" "${first[@]}" --workdir="$work/shifted" --set={model.windows=6,model.shift=12,steps=1000}
  stage "${encoder[@]}" --workdir="$work/pulse" --set=init_from="$work/shifted" \
    --set={model.windows=6,optimizer.learning_rate=7e-4,steps=160,seed=1}
  stage "${encoder[@]}" "${first[@]}" --workdir="$work/breathing" \
    --set={model.vital=breathing,model.windows=14,batch_size=2,steps=600}
  for study in pulse:3 breathing:1; do
    vital=${study%:*}
    stage distraction_tables.py --config=synthetic --encoder="$work/$vital" --workdir="$work/study_$vital" "$data" \
      --data_dir="$work/laboratory_test" --train_dataset=synthetic/distraction --train_data_dir="$work/laboratory" \
      --tables=methods,f_tests,lights,tasks,infrared --set={band_hz=none,denoiser.model.masking.threshold=0.1} \
      --set=denoiser.model.conditioning.pulse_band_hz=0.7,2.5 --set=seeds="${study#*:}"
  done
  exit
fi

regions=("${prepare[@]}" --dataset=synthetic/regions --test_clips=0)
stage "${regions[@]}" --data_dir="$work/daily" --first_index=13000 --train_clips=720 --validation_clips=0 \
  --conditions=subject=alive --conditions=breathing_rate_bpm="$(seq -s, 6 32)" \
  --conditions=light=steady,steady,steady,flicker,flicker,screen,screen,mixed,exposure
# Confidence is fitted on clips like the default model's.
to_validate=("${regions[@]}" --train_clips=0)
stage "${to_validate[@]}" --data_dir="$work/check" --validation_clips=200
stage "${to_validate[@]}" --data_dir="$work/check_large" --validation_clips=80 --first_index=5000 \
  --conditions={enlarged=2,size=128,far=false,codec=h264} --conditions=compression=21,23,24,25,26,28,30
daily=(--dataset=synthetic/regions --data_dir="$work/daily")
both=("${daily[@]}" "$data" --data_dir="$work/laboratory")
# Without its temporal shift, mtts_can is a 2D-CAN.
two_d=(--set={model.name=mt_2d_can,model.preprocessing.average_appearance=true,optimizer.name=adamw})

stage train.py --config=mtts_can_synthetic "${daily[@]}" --workdir="$work/face_ts"
stage train.py --config=mtts_can_packaged --set=init_from="$work/face_ts" "${daily[@]}" --workdir="$work/mtts_can_run"
stage train.py --config=mtts_can_synthetic --set=init_from="$work/face_ts" "${both[@]}" "${two_d[@]}" \
  --workdir="$work/face_2d" --set={optimizer.learning_rate=2e-3,steps=400}
stage train.py --config=mtts_can_packaged --set=init_from="$work/face_2d" "${both[@]}" "${two_d[@]}" \
  --workdir="$work/shoulders_2d" --set={optimizer.learning_rate=1e-3,steps=300}
stage train.py --config=distraction_packaged --encoder="$work/shoulders_2d" "${daily[@]}" --workdir="$work/distraction_run"
for name in mtts_can distraction; do
  stage calibrate.py --checkpoint="$work/${name}_run" --dataset=synthetic/regions --data_dir="$work/check" \
    --data_dir="$work/check_large" --out="$work/$name.json"
  python "$here/export_weights.py" --checkpoint="$work/${name}_run" --calibration="$work/$name.json" --float16 \
    --out_dir="$work/$name" --note="Trained on synthetic video only, by experiments/run_distraction.sh:" "${stages[@]}" \
    --note="Faces: Face Research Lab London Set (DeBruine and Jones 2017, doi:10.6084/m9.figshare.5047666.v5), CC BY 4.0." \
    --note="Waveform shapes: BIDMC PPG and Respiration Dataset (Pimentel et al. 2016), PhysioNet, ODC-By 1.0."
done
