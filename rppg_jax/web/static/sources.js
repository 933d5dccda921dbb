// The two things that can be measured. Each runs until `signal` aborts it, and throws a Problem if it cannot go on.

import { Pace, frames } from "./frames.js";

export class Problem extends Error {
  constructor(title, advice) {
    super(advice);
    this.title = title;
  }
}

const NO_CAMERA = ["No camera was found", "Connect one and start again, or open a video."];
const CAMERA_PROBLEMS = {
  NotAllowedError: ["The camera is blocked", "Allow it for this page in the browser's address bar and in the system's settings, then start again."],
  NotFoundError: NO_CAMERA,
  OverconstrainedError: NO_CAMERA,
};

/** Gives each of the server's messages to `receive(message, socket)`, and resolves with the first thing that returns. */
function talk(path, signal, title, receive) {
  const socket = new WebSocket(new URL(path, location.href.replace(/^http/, "ws")));
  return new Promise((resolve, reject) => {
    signal.addEventListener("abort", () => reject(signal.reason));
    socket.onclose = () => reject(new Problem("The server has stopped", "Run rppg-jax live --web again, and use the page that it opens."));
    socket.onmessage = async ({ data }) => {
      try {
        const message = JSON.parse(data);
        if (message.type === "error") throw new Problem(title, `${message.text}.`);
        const outcome = await receive(message, socket);
        if (outcome) resolve(outcome);
      } catch (error) {
        reject(error);
      }
    };
  }).finally(() => {
    socket.onmessage = null;
    socket.close();
  });
}

async function openCamera() {
  try {
    return await navigator.mediaDevices.getUserMedia({ video: { width: 640, height: 480, frameRate: 30, facingMode: "user" } });
  } catch (error) {
    throw new Problem(...(CAMERA_PROBLEMS[error.name] ?? ["The camera cannot be opened", "Close other programs that use it, then start again."]));
  }
}

/** Shows the camera in `video` and sends its frames. `show` gets the server's messages. */
export async function measureCamera(video, signal, show) {
  const media = await openCamera();
  const [track] = media.getVideoTracks();
  const lost = new AbortController();
  track.onended = () => lost.abort(new Problem("The camera was disconnected", "Connect it and start again."));
  const pace = new Pace();

  async function send(socket) {
    for await (const [timeS, pack] of frames(track, video)) {
      if (socket.readyState !== WebSocket.OPEN) break;
      if (pace.admits(timeS)) socket.send(await pack());
    }
  }

  try {
    signal.throwIfAborted();
    video.srcObject = media;
    await video.play();
    const ended = AbortSignal.any([signal, lost.signal]);
    ended.throwIfAborted();
    await talk("camera", ended, "Measuring has stopped", async (message, socket) => {
      if (message.type === "frame") pace.answered();
      if (message.type === "vitals" && pace.strained) message.warnings.push("this computer is too busy for every frame; close other programs");
      show(message);
      if (message.type === "ready") await send(socket);
    });
  } finally {
    track.stop();
    if (video.srcObject === media) video.srcObject = null;
  }
}

/** Returns the measurement of a file, which the server reads piece by piece. `progress` gets the share read. */
export function measureFile(file, signal, progress) {
  const title = "This video cannot be measured";
  return talk(`video?${new URLSearchParams({ name: file.name, size: file.size })}`, signal, title, async (message, socket) => {
    if (message.type !== "read") return message;
    progress(message.share);
    const block = await file.slice(message.start, message.stop).arrayBuffer().catch(() => {
      throw new Problem(title, `${file.name}: the browser cannot read it; choose one video file that is not being changed.`);
    });
    socket.send(block);
  });
}
