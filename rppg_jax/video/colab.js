// Runs in a Colab cell's output frame. Each call resolves to plain values, which go back to Python.
window.rppgRecorder = {
  video: null,

  async record(seconds, settleSeconds) {
    const panel = document.body.appendChild(document.createElement("div"));
    const status = panel.appendChild(document.createElement("p"));
    const preview = panel.appendChild(document.createElement("video"));
    let stream = null;
    const countDown = async (total, text) => {
      const end = performance.now() + 1000 * total;
      for (let left = 1000 * total; left > 0; left = end - performance.now()) {
        if (!stream.active) throw new DOMException("the camera stopped", "NotReadableError");
        status.textContent = `${text} ${Math.ceil(left / 1000)} s`;
        await new Promise((resolve) => setTimeout(resolve, Math.min(left, 250)));
      }
    };
    try {
      status.textContent = "Allow the camera when the browser asks.";
      const wanted = { width: 640, height: 480, frameRate: 30, facingMode: "user" };
      stream = await navigator.mediaDevices.getUserMedia({ video: wanted });
      Object.assign(preview, { srcObject: stream, muted: true, playsInline: true, autoplay: true });
      preview.style.cssText = "width: 320px; height: 240px; transform: scaleX(-1)";
      window.google?.colab?.output?.setIframeHeight?.(document.documentElement.scrollHeight, true);
      await countDown(settleSeconds, "Face the light. Recording starts in");

      // A browser's usual bit rate would bury the pulse.
      const mimeType = ["video/webm;codecs=vp8", "video/mp4"].find((type) => MediaRecorder.isTypeSupported(type));
      const recorder = new MediaRecorder(stream, { mimeType, videoBitsPerSecond: 10e6 });
      const parts = [];
      recorder.ondataavailable = (event) => parts.push(event.data);
      const ended = new Promise((resolve) => {
        recorder.onstop = () => resolve(null);
        recorder.onerror = (event) => resolve(event.error ?? new Error("the recorder failed"));
      });
      recorder.start();
      await countDown(seconds, "Recording. Keep still for");
      recorder.stop();
      const failure = await ended;
      if (failure) throw failure;
      this.video = new Blob(parts);
      return { bytes: this.video.size };
    } catch (error) {
      return { error: error.name, message: error.message };
    } finally {
      stream?.getTracks().forEach((track) => track.stop());
      panel.remove();
    }
  },

  // Resolves to those bytes in base64.
  piece(start, stop) {
    return new Promise((resolve, reject) => {
      const reader = new FileReader();
      reader.onload = () => resolve(reader.result.split(",").pop());
      reader.onerror = () => reject(reader.error);
      reader.readAsDataURL(this.video.slice(start, stop));
    });
  },
};
