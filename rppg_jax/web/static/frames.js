// A camera's frames as messages for the server. web/frames.py describes them.

const HEADER_BYTES = 16;
const LAYOUTS = { I420: 0, NV12: 1, RGBA: 2 };
const MATRICES = { bt709: 1, bt470bg: 5, smpte170m: 6, "bt2020-ncl": 9 };
const MAX_SIDE_PX = 1280;

const context = document.createElement("canvas").getContext("2d", { willReadFrequently: true });

function message(timeS, width, height, layout, bytes, colour = {}) {
  const view = new DataView(new ArrayBuffer(HEADER_BYTES + bytes));
  view.setFloat64(0, timeS, true);
  view.setUint16(8, width, true);
  view.setUint16(10, height, true);
  view.setUint8(12, LAYOUTS[layout]);
  view.setUint8(13, MATRICES[colour.matrix] ?? 0);
  view.setUint8(14, colour.fullRange ? 1 : 0);
  return view.buffer;
}

function drawn(timeS, source, sourceWidth, sourceHeight) {
  const zoom = Math.min(MAX_SIDE_PX / Math.max(sourceWidth, sourceHeight), 1);
  const [width, height] = [Math.round(sourceWidth * zoom), Math.round(sourceHeight * zoom)];
  if (context.canvas.width !== width || context.canvas.height !== height) Object.assign(context.canvas, { width, height });
  context.drawImage(source, 0, 0, width, height);
  const pixels = context.getImageData(0, 0, width, height).data;
  const buffer = message(timeS, width, height, "RGBA", pixels.length);
  new Uint8Array(buffer, HEADER_BYTES).set(pixels);
  return buffer;
}

async function copied(timeS, frame) {
  const { width, height } = frame.visibleRect;
  const plain = !frame.rotation && !frame.flip && width === frame.displayWidth && height === frame.displayHeight;
  if (!plain || !(frame.format in LAYOUTS) || Math.max(width, height) > MAX_SIDE_PX) {
    return drawn(timeS, frame, frame.displayWidth, frame.displayHeight);
  }
  const buffer = message(timeS, width, height, frame.format, frame.allocationSize(), frame.colorSpace);
  await frame.copyTo(new Uint8Array(buffer, HEADER_BYTES));
  return buffer;
}

/** Yields each frame's capture time in seconds, and a function that makes its message. `video` shows `track`. */
export async function* frames(track, video) {
  if (window.MediaStreamTrackProcessor) {
    // The camera's own samples, which keep coming while the tab is hidden.
    for await (const frame of new MediaStreamTrackProcessor({ track, maxBufferSize: 4 }).readable) {
      try {
        const timeS = frame.timestamp / 1e6;
        yield [timeS, () => copied(timeS, frame)];
      } finally {
        frame.close();
      }
    }
    return;
  }
  let clock;
  while (track.readyState === "live") {
    const frame = await new Promise((resolve) => video.requestVideoFrameCallback((_, facts) => resolve(facts)));
    clock ??= frame.captureTime ? "captureTime" : "presentationTime";
    const timeS = frame[clock] / 1e3;
    yield [timeS, () => drawn(timeS, video, video.videoWidth, video.videoHeight)];
  }
}

/** Chooses the frames to send. While the server is behind they are thinned evenly, since a gap restarts a reading. */
export class Pace {
  #unanswered = [];
  #lastS = -Infinity;
  #strainedS = -Infinity;

  /** Whether so many frames were left out lately that the reading may suffer. */
  get strained() {
    return this.#lastS - this.#strainedS < 10;
  }

  /** Whether to send the frame taken at this time. If so, it counts as sent. */
  admits(timeS) {
    const behindS = timeS - (this.#unanswered[0] ?? timeS);
    const stepS = behindS < 0.5 ? 0.012 : behindS < 1.5 ? 0.055 : behindS < 2.5 ? 0.09 : behindS < 4 ? 0.22 : Infinity;
    if (behindS >= 1.5) this.#strainedS = timeS;
    if (!(timeS - this.#lastS >= stepS)) return false;
    this.#unanswered.push((this.#lastS = timeS));
    return true;
  }

  answered() {
    this.#unanswered.shift();
  }
}
