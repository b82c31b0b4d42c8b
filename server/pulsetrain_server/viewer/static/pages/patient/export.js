import { api, saveFile } from "../../api.js";
import { h } from "../../dom.js";
import { inputValue } from "../../format.js";
import { ask, field, select } from "../../forms.js";
import { must } from "../../must.js";

/** @type {[string, string][]} */
const FORMATS = [
  ["edf", "EDF+"], ["wfdb", "WFDB, with beats (zip)"], ["dicom", "DICOM waveform"], ["ishne", "ISHNE Holter"],
  ["csv", "CSV"], ["npy", "NumPy array"], ["fhir", "FHIR Observation"],
];

/** @param {number} patientId @param {number} startMs @param {number} endMs */
export function exportDialog(patientId, startMs, endMs) {
  /** @param {string} name @param {number} ms */
  const moment = (name, ms) => h("input", { name, type: "datetime-local", step: 1, required: true, value: inputValue(ms) });
  return ask({
    title: "Export ECG",
    action: "Download",
    content: [
      h(".pair", field("From", moment("start", startMs)), field("To", moment("end", endMs + 999))),
      field("Format", select({ name: "format" }, FORMATS, "edf"), "Up to 25 hours, or 2 as CSV or FHIR. Unfiltered, with gaps kept. Exports are logged."),
    ],
    async submit({ start, end, format }) {
      const query = { start_ms: new Date(start).getTime(), end_ms: new Date(end).getTime(), format };
      const response = await api("GET", `/patients/${patientId}/export`, { query, raw: true });
      saveFile(must(response.headers.get("Content-Disposition")?.match(/"(.*)"/))[1], await response.blob());
    },
  });
}
