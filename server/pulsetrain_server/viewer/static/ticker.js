// Runs as a worker. A hidden tab's own timers may be slowed to one a minute, and an alarm cannot wait for that.

setInterval(() => postMessage(null), 2000);
