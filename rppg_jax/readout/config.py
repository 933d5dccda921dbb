"""The readout's thresholds, each with its unit and its reason.

They were chosen on synthetic validation faces unless a comment says otherwise. A pair is a ramp: a check trusts a
window fully at the first value and not at all at the second.
"""

import dataclasses

Ramp = tuple[float, float]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Thresholds:
    """A name ends in its unit. A name without a unit is a share from 0 to 1 or a plain factor."""

    # The beat decoder. Its unit of time is one beat of the spectral track.
    track_smooth_s: float = 2.0
    """The track is smoothed over this time, so that a swing of the rate is left for the decoder to follow."""
    beat_band: tuple[float, float, float, float] = (0.28, 0.52, 1.55, 2.05)
    """The corners of the pass band, in multiples of the track's rate. It ends below the second harmonic."""
    loudness_beats: float = 1.5
    """The wave is evened out over this many beats, so that a small premature beat still counts."""
    loudness_floor: float = 0.1
    """A stretch with less than this share of the usual power stays faint."""
    snr_beats: float = 3.0
    """The SNR is estimated over this many beats on each side."""
    pulse_share: tuple[float, float] = (0.1, 0.97)
    """The estimated share of the power that is pulse is kept within these, since it rests on few beats."""
    wave_weight: float = 0.7
    """The wave's log likelihood counts this much against the prior, because its noise is not white."""
    haste: float = 4.0
    """Quick beats are small and codecs lose them, so a beat's log odds rise by this much for each neper of fade."""
    deepest_fade: float = 0.7
    """A fade of more nepers than this hints at no more, or any silence would gain a beat."""
    beat_rounding: float = 0.012
    """Rounding a beat to a step moves it by this share of an interval."""
    track_error: float = 0.02
    """The track's rate errs by this share."""
    odd_interval: float = 0.003
    """Any heart can miss a step with this probability, and a stalled camera makes it seem to."""
    rhythm_shares: tuple[float, float, float] = (0.9, 0.07, 0.03)
    """The prior probability of each of `decode.KINDS`."""
    rhythm_switch: float = 1e-3
    """The kind of rhythm is drawn again with this probability at each beat."""

    # Timing the beats.
    timing_span: tuple[float, float] = (-0.5, 0.4)
    """The part of a beat, in intervals from its peak, that is matched to the average. It is centred on the rise."""
    timing_pull: float = 0.13
    """A sinusoidal beat is moved back by this share of the difference between its two intervals."""
    timing_reach: float = 0.2
    """The match may move a beat by this share of an interval."""
    shape_noise: float = 0.6
    """The timing noise is this many times what the misfit to the average beat implies."""
    quality_noise: float = 0.06
    """A model adds timing noise of this share of an interval where it judges half of its power to be noise."""
    decoder_error: float = 0.025
    """The decoder's own times err by this share of an interval, which weighs them against the matched times."""

    # Variability.
    sure_beat: float = 0.8
    """An interval is used only if both of its beats have this confidence."""
    normal_interval: float = 0.25
    """A normal interval lies within this share of the median of the 11 around it, a usual rule for ectopic beats."""
    noise_doubt: float = 0.5
    """The estimate of the timing noise's variance errs by this much, as the deviation of its logarithm."""
    spectrum_doubt: float = 1.5
    """The prior's variance is widened by this factor, for people unlike those that it was fitted to."""
    wider: float = 1.5
    """The posterior's spread is widened by this factor, because a network's timing errors have heavy tails."""
    unmodelled: float = 0.15
    """Lost beats, and a wave that is smoother than the heart, add an uncertainty of this share of a value."""
    too_uncertain: float = 0.75
    """A value whose standard uncertainty is a larger share of it than this, and over `certain_ms`, is withheld."""
    certain_ms: float = 7.5
    """An uncertainty this small is useful however small the value is."""
    irregular_change: float = 0.11
    """The median log ratio of successive intervals. Real healthy series have under 0.07, and fibrillation over 0.11."""
    irregular_odds: float = -5.0
    """A rhythm is irregular above these mean log odds, which are below 0 because codecs and networks even out beats.

    Synthetic faces favour any value from -6 to -3. The development set, whose beats are evened out more, set it low.
    """
    regular_odds: float = -9.0
    """A network's is regular below these. Noise draws the odds towards the prior's, so a faint wave is neither."""
    clear_logit: float = 1.0
    """With 73% of its power in step with its beats, a wave is no mere noise, however uneven the beats are."""
    irregular_share: float = 0.35
    """With this share of abnormal intervals, too few normal ones follow each other to describe the rhythm."""
    irregular_beats: int = 20
    """Fewer beats than this cannot tell whether a rhythm is irregular."""

    # Evidence.
    context_s: float = 10.0
    """A wave that is also tidy for this long on each side of a window is rarely noise."""
    scene_context_s: float = 5.0
    """The scene is compared over this much more on each side, which tells a lamp's rate from a nearby pulse."""
    moment_s: float = 1.5
    """A beat can be lost in this time, which a mean over the whole window would hide."""
    tidy_logits: Ramp = (1.4, 2.2)
    """With 80% to 90% of its power in one rhythm, a wave is tidier than an untrained network can make noise."""

    # Checks of the video.
    held_s: float = 0.3
    """Codecs repeat a still face for a few frames. A stalled call repeats it for longer than this."""
    sampled: float = 0.9
    """New pictures must come often enough for the band during this share of a window."""
    cut_margin_s: float = 0.15
    """A face is found again a few frames after a cut, which must not cost the window that starts there."""
    face_seen: float = 0.9
    """A window that is withheld with the face in fewer of its frames than this is blamed on the missing face."""
    face_search_s: float = 2.5
    """A video shorter than this is too short whether or not it shows a face."""
    rounding_s: float = 0.02
    """Containers round timestamps, so a video may fall this far short of a whole window."""

    # Checks of the rhythm.
    band_slack: float = 0.025
    """A rate this little outside the band is clipped to it, since counting errs by as much."""
    outside_margin_bpm: float = 5.0
    """A spectral line must lie this far outside the band to count as outside, given the spectrum's resolution."""
    outside_band: Ramp = (0.3, 0.5)
    """With this share of the power in one line outside the band, a weaker line within it is not the pulse."""
    half_rate: Ramp = (0.1, 0.25)
    """With this share of the power at half the rate, the rate that was read may be a second harmonic."""
    no_pulse: Ramp = (0.7, 0.8)
    """A wave is not believed where the method itself takes this share of it for noise. This is a choice."""

    # Checks of the scene. These are choices, not fitted values.
    in_step: Ramp = (0.3, 0.6)
    """With this share of a disturbance in step with the reading, no method can tell the two apart."""
    key_frame_odds: float = 1 / 15
    """Key frames lower the odds by this factor, so a clear pulse that happens to keep step with them still passes."""
    pulse_greenness: Ramp = (0.25, 0.4)
    """A "light" this much greener than it is bright has the pulse's colour, and is skin that was taken for the room."""
    pulse_size: Ramp = (0.008, 0.012)
    """No pulse changes the log brightness of skin by more than this, whatever its colour."""
    trace_of_light: float = 0.3
    """A light with much less than this share of the skin's other power draws no pulse, even if it keeps step."""
    strong_light: float = 9.0
    """The advice names a light with this many times the skin's other power. Motion rarely has as much."""

    # Key frames.
    key_frame_periods_s: tuple[float, float] = (0.25, 2.2)
    """Key frames that come more slowly leave too little in the pulse band."""
    key_frame_count: int = 4
    """Fewer periods than this show no rhythm."""
    key_frame_errors: float = 3.0
    """One place in the period must jump by this many standard errors more than any other."""

    # Summaries.
    answered: float = 0.25
    """A few of many windows of noise pass by chance, so an overall rate needs this share of them answered."""
    tail_s: float = 1.0
    """So little time after the last whole window is counted with that window."""


THRESHOLDS = Thresholds()


@dataclasses.dataclass(frozen=True, kw_only=True)
class BreathThresholds:
    """The same for breathing. Sizes are in face widths, and speeds in face widths a second."""

    # Windows.
    band_bpm: tuple[float, float] = (4.0, 70.0)
    """From paced breathing to a newborn's."""
    window_s: float = 30.0
    """A window holds two of the slowest breaths."""
    hop_s: float = 5.0
    """About one breath passes from one window to the next."""
    least_s: float = 15.0
    """A shorter video gives a rate only if `least_breaths` fit into it."""
    least_breaths: float = 4.0
    """Fewer breaths than this show no rhythm in so short a time."""

    # Finding breaths.
    burst: float = 3.0
    """A breath's speed peaks at about twice its mean. A movement beyond this many times the mean is scaled down."""
    usual_s: float = 45.0
    """The usual size of a breath is taken over this long on each side, which outlasts most pauses."""
    tilt: float = 0.7
    """The speed's power is divided by this power of the rate, so that a breath outweighs its overtones."""
    ordinary_bpm: float = 15.0
    """Where nothing stands out from the noise, breaths are sought around this rate."""
    turn_cost: float = 1.0
    """A change of the rough rate by 12% must gain as much as this many seconds at e times the power."""
    tone_width: float = 0.25
    """The deviation of the log rate that counts as one rhythm. Successive breaths differ by about as much."""
    passed: tuple[float, float] = (0.4, 2.2)
    """Breaths are sought between these multiples of the rough rate."""
    prominence: float = 0.7
    """A breath stands out by this many deviations of the wave nearby. An even one stands out by 2.8."""
    doubtful_prominences: tuple[float, float] = (0.25, 1.3)
    """Counting this leniently and this strictly shows how far the rate depends on doubtful breaths."""
    shallowest: float = 0.1
    """A ripple below this share of the usual depth is no breath, as in the clinical scoring of apnoea."""

    # Pauses.
    pause_s: float = 10.0
    """Stillness of this length is left out of the rate, whatever the least pause that is reported."""
    still: float = 0.3
    """Below this share of the usual speed and depth, a body is still."""
    twitch: float = 0.5
    """One movement of less than this share of the usual depth does not end a stillness."""
    faint_speed: float = 0.004
    """Faint breathing lifts the shoulders this fast. Where none was seen, stillness is judged against it."""
    restless_speed: float = 0.008
    """A body that moves faster than this could hide an ordinary breath, however large its other movements are."""
    tonal: float = 0.6
    """With this share of its power near one rate, a movement is taken for breathing, however shallow."""
    above_sway: float = 1.5
    """A faint movement that is not this many times larger along the body than across it may be sway."""
    pure: float = 0.85
    """Such a movement is still taken for breathing with this share of its power near one rate."""
    commotion: float = 8.0
    """A change of this many times a breath's speed, just before the picture falls still, may be someone leaving."""

    # Checks.
    depth: Ramp = (0.0012, 0.0006)
    """The heartbeat and a codec's errors move a still body by up to this much."""
    large: Ramp = (0.25, 0.4)
    """No breath moves a body this far, but a fan that turns and a curtain in a draught do."""
    churn: Ramp = (0.25, 0.45)
    """Where the picture changes this much faster than the movement explains, blades turn or a screen plays."""
    ripple: Ramp = (0.4, 0.6)
    """A chest and a belly may be a little out of step, but a movement that ripples this much runs along cloth."""
    with_camera: Ramp = (0.55, 0.8)
    """With this share of it in step with a camera that moves much further, the movement may be the camera's."""
    camera_ratio: Ramp = (10.0, 16.0)
    """A camera that moves this many times as far, at the same rate, is not taken out exactly enough."""
    in_room: Ramp = (0.3, 0.5)
    """If the room surely makes this share of the body's movement, the camera's was not taken out."""
    maybe_in_room: Ramp = (0.15, 0.3)
    """A room that may make this share of it does not show that the camera is still. Codecs hide much of the rest."""
    head_apart: Ramp = (0.15, 0.25)
    """A camera moves the head and the shoulders alike, to within this share. A breath seldom does."""
    repeats: Ramp = (0.2, 0.35)
    """Noise that repeats this closely comes from a loop. Other video stays under 0.1."""
    with_jumps: Ramp = (0.9, 0.97)
    """Breaths that keep this closely in step with the jumps of the whole picture are key frames or a loop's seam."""
    with_head: Ramp = (0.95, 0.98)
    """A head without a pulse that moves as far as its shoulders, and this closely with them, is in a photograph."""
    steps_bpm: float = 45.0
    """From this rate on, a living body that moves as one piece is taking steps."""
    from_pulse: float = 0.05
    """A rate this close to the heart's may be the recoil of the heartbeat."""
    recoil: float = 0.004
    """No heartbeat moves a body further than this."""
    missing: float = 0.1
    """Breaths are counted around a gap, but not if it takes more than this share of a window."""
    longest_step: float = 0.34
    """A breath needs three pictures."""

    # Checks of a method's own waveform.
    in_camera: Ramp = (0.15, 0.3)
    """With this share of the camera's motion in step with it, a method may be following the camera."""
    rival_tonal: float = 1.4
    """The body's movement is clear where all but e to the minus this of its power lies near one rate."""
    rival_bpm: float = 4.0
    """A method's rate that is further than this from so clear a movement's is not believed."""


BREATHS = BreathThresholds()
