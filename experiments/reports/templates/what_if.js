// The sliders of a report. The data are from reports/what_if.py, and docs/budget.md explains the model.
(() => {
  "use strict";
  const byId = (name) => document.getElementById(`what-if-${name}`);
  const data = JSON.parse(byId("data").textContent);
  const sources = data.sources;

  // A prediction that may be further off than this share is not shown as a plain number.
  const MOST_ERROR = 0.1;
  // With more failed trials than this share, the 95th percentile depends on them, and the model has none.
  const MOST_FAILED = 0.01;
  // A rate matters once it moves the errors by this share of their RMS.
  const LEAST_RATE_SHIFT = 0.15;
  // Under this share of the assumed error, what is left is mostly what the model does not explain.
  const LEAST_RATIO = 0.1;
  const RESAMPLES = 60;

  // ---- The model

  /** Decode base64 of bfloat16 values. */
  function unpacked(text) {
    const bytes = atob(text);
    const bits = new Uint32Array(bytes.length / 2);
    for (let i = 0; i < bits.length; i++) {
      bits[i] = (bytes.charCodeAt(2 * i) << 16) | (bytes.charCodeAt(2 * i + 1) << 24);
    }
    return new Float32Array(bits.buffer);
  }

  const assumedErrors = unpacked(data.errors);
  const slopes = sources.map((source) => ({ below: unpacked(source.below), above: unpacked(source.above ?? source.below) }));

  const rmsOf = (vectors) => Math.sqrt(vectors.reduce((sum, value) => sum + value * value, 0) / (assumedErrors.length / 3));

  function lengthsOf(vectors) {
    const lengthAt = (_, i) => Math.hypot(vectors[3 * i], vectors[3 * i + 1], vectors[3 * i + 2]);
    return Float32Array.from({ length: vectors.length / 3 }, lengthAt);
  }

  /** The median of the factors, weighted by cost. Scaling all sources together scales the error, so the model starts there. */
  function commonFactor(factors) {
    const order = factors.map((_, i) => i).sort((a, b) => factors[a] - factors[b]);
    let rest = sources.reduce((sum, source) => sum + source.costMm, 0) / 2;
    for (const i of order) {
      rest -= sources[i].costMm;
      if (rest <= 0) return factors[i];
    }
    return 1;
  }

  /** The error vectors in mm, with each source's size times its factor. */
  function errorsAt(factors) {
    const common = commonFactor(factors);
    const errors = assumedErrors.map((value) => common * value);
    factors.forEach((factor, i) => {
      const slope = factor > common ? slopes[i].above : slopes[i].below;
      for (let j = 0; j < slope.length; j++) errors[j] += (factor - common) * slope[j];
    });
    return errors;
  }

  /** How far a setting moves the errors, as a share of their new RMS. */
  const shiftOf = (errors) => rmsOf(errors.map((value, j) => value - assumedErrors[j])) / rmsOf(errors);

  /** How often each trial counts: once in the first entry, and then in each bootstrap resample. */
  const trialCounts = (() => {
    let state = 1; // Park and Miller's generator, so that the page always shows the same figures
    const counts = [new Uint16Array(data.trials).fill(1)];
    while (counts.length <= RESAMPLES) {
      const drawn = new Uint16Array(data.trials);
      for (let i = 0; i < data.trials; i++) {
        state = (state * 48271) % 2147483647;
        drawn[state % data.trials]++;
      }
      counts.push(drawn);
    }
    return counts;
  })();

  /** The 95th percentile of the vectors' lengths, for each entry of trialCounts. */
  function percentilesOf(vectors) {
    const lengths = lengthsOf(vectors);
    const perTrial = lengths.length / data.trials;
    const longestFirst = Uint32Array.from(lengths.keys()).sort((a, b) => lengths[b] - lengths[a]);
    return trialCounts.map((counts) => {
      let beyond = 0;
      const isAtPercentile = (i) => {
        beyond += counts[Math.floor(i / perTrial)];
        return beyond > 0.05 * lengths.length;
      };
      return lengths[longestFirst.find(isAtPercentile)];
    });
  }

  const assumedPercentiles = percentilesOf(assumedErrors);
  // The page holds only a sample of the errors, so its figures are scaled to agree with the report's.
  const toReported = data.p95Mm / assumedPercentiles[0];

  const checks = data.checks.map((check) => {
    const factors = sources.map((source) => check.factors[source.key] ?? 1);
    const errors = errorsAt(factors);
    const predictedMm = toReported * percentilesOf(errors)[0];
    const simulatedMm = toReported * check.p95Mm;
    const fails = check.failed > MOST_FAILED;
    const miss = predictedMm === simulatedMm ? 0 : predictedMm / simulatedMm - 1;
    const raises = factors.some((factor) => factor > 1);
    return { ...check, factors, predictedMm, simulatedMm, fails, miss, raises, shift: shiftOf(errors) };
  });

  /** The checks that are like a setting: in the number of sources that move, and in their direction. */
  function checksLike(factors) {
    const moved = factors.filter((factor) => factor !== 1);
    return checks.filter((check) => {
      if (check.scope === "minor") return sources.some((source, i) => source.isMinor && factors[i] > 1);
      return (check.scope === "one" || moved.length > 1) && moved.some((factor) => factor > 1 === check.raises);
    });
  }

  /** Half the 95 % interval of the ratio to the assumed figure, as a share, by a paired bootstrap over trials. */
  function samplingError(percentiles) {
    const logs = percentiles.slice(1).map((value, i) => Math.log(value / assumedPercentiles[i + 1]));
    const mean = logs.reduce((sum, value) => sum + value) / logs.length;
    return 2 * Math.sqrt(logs.reduce((sum, value) => sum + (value - mean) ** 2, 0) / (logs.length - 1)) || 0;
  }

  // ---- How far a prediction can be trusted

  const digits = (value, count) => String(Number(value.toPrecision(count)));
  const length = (mm, count = 3) => (mm >= 10 ** count || mm === 0 ? digits(mm, count) : mm.toPrecision(count));
  const percent = (share) => `${Math.round(100 * Math.abs(share))} %`;

  /** Sentences on the sources that have left the model's range, or are not linear. */
  function cautionsOnSources(factors, rmsMm) {
    return sources.flatMap((source, i) => {
      const factor = factors[i];
      const end = `${digits(source.mostFactor, 3)} times its size`;
      if (factor > source.mostFactor * 1.001) {
        return [`The ${source.name} is outside the range that was simulated, which ends at ${end}.`];
      }
      if (factor > 1 && source.failed > MOST_FAILED) {
        return [`With the ${source.name} at ${end}, ${percent(source.failed)} of the calibrations failed. The model cannot tell where failures begin.`];
      }
      const shiftMm = Math.abs(factor - 1) * rmsOf(factor > 1 ? slopes[i].above : slopes[i].below);
      if (source.isRate && shiftMm > LEAST_RATE_SHIFT * rmsMm) {
        return [`The ${source.name} is not linear: it sets how often a gross error strikes, and not how large that is.`];
      }
      return [];
    });
  }

  /** The predicted figures in mm, the interval of the 95th percentile, and the reasons not to trust them. */
  function predict(factors) {
    const errors = errorsAt(factors);
    const percentiles = percentilesOf(errors);
    const ratio = percentiles[0] / assumedPercentiles[0];
    const rmsMm = rmsOf(errors);
    const isAssumed = factors.every((factor) => factor === 1);
    const cautions = cautionsOnSources(factors, rmsMm);

    const like = checksLike(factors);
    const failing = like.find((check) => check.fails);
    const shift = shiftOf(errors);
    // A setting that goes less far than a check takes on that part of the check's miss.
    const missFrom = (check) => Math.abs(check.miss) * Math.min(shift / check.shift, 1) || 0;
    const worst = like.filter((check) => !check.fails).sort((a, b) => missFrom(b) - missFrom(a))[0];
    const modelError = worst ? missFrom(worst) : 0;
    const chance = samplingError(percentiles);
    const error = Math.hypot(modelError, chance);

    if (ratio < LEAST_RATIO) {
      cautions.push(`The error is under ${percent(LEAST_RATIO)} of the assumed one, which is outside the model's range.`);
    }
    if (failing) {
      cautions.push(`With ${failing.words}, ${percent(failing.failed)} of the calibrations failed. The model cannot tell where failures begin.`);
    }
    if (error > MOST_ERROR && modelError > Math.min(chance, MOST_ERROR)) {
      cautions.push(`The error is not linear enough here: with ${worst.words}, the model was ${percent(worst.miss)} off. That happens where the solver weighs its measurements anew, or rejects other outliers.`);
    }
    // A verdict counts failed trials as misses, but a budget with no need leaves them out.
    if (data.failed > MOST_FAILED && !(isAssumed && data.needMm !== null)) {
      cautions.push(`${percent(data.failed)} of the calibrations failed, and the model leaves those out.`);
    }
    const widened = (endMm) => Math.exp(Math.hypot(Math.log(endMm / data.p95Mm), error));
    const p95Mm = ratio * data.p95Mm;
    return {
      p95Mm,
      rmsMm: (data.rmsMm * rmsMm) / rmsOf(assumedErrors),
      lowMm: isAssumed ? data.lowMm : p95Mm / widened(data.lowMm),
      highMm: data.highMm === null ? Infinity : isAssumed ? data.highMm : p95Mm * widened(data.highMm),
      isAssumed,
      error,
      cautions,
    };
  }

  /** The verdict's sentence and its style. */
  function verdictOn(prediction, needMm) {
    if (prediction.cautions.length) return ["No verdict. Run the command below.", ""];
    if (needMm === null) return ["Type a need to get a verdict.", ""];
    const [meets, misses] = prediction.isAssumed ? ["Meets", "Misses"] : ["Should meet", "Should miss"];
    if (prediction.highMm <= needMm) return [`${meets} the need of ${needMm} mm.`, "good"];
    if (prediction.lowMm > needMm) return [`${misses} the need of ${needMm} mm.`, "bad"];
    return [`Too close to call against ${needMm} mm.`, ""];
  }

  // ---- The page

  const sizes = sources.map((source) => source.size);
  const needField = byId("need");
  const isNeed = (mm) => mm > 0 && mm < 1e6;

  function element(tag, text, className = "") {
    return Object.assign(document.createElement(tag), { textContent: text, className });
  }

  function showScale(prediction, needMm) {
    const endMm = 1.15 * Math.max(1.5 * data.p95Mm, prediction.p95Mm, needMm ?? 0);
    const along = (mm) => `${100 * Math.min(mm / endMm, 1)}%`;
    byId("bar").style.width = along(prediction.p95Mm);
    byId("band").style.left = along(prediction.lowMm);
    byId("band").style.width = along(Math.min(prediction.highMm, endMm) - prediction.lowMm);
    byId("band").hidden = prediction.cautions.length > 0;
    byId("mark").style.left = along(needMm ?? 0);
    byId("mark").hidden = needMm === null;
  }

  function basisOf(prediction) {
    if (prediction.cautions.length) return "This rough guess may be over 10 % off.";
    const high = prediction.highMm < Infinity ? `to ${length(prediction.highMm)} mm` : "mm or more";
    const start = prediction.isAssumed ? "Simulated, with the interval" : "Predicted, and likely";
    return `${start} ${length(prediction.lowMm)} ${high}.`;
  }

  function commandFor(needMm) {
    const flags = sources.flatMap((source, i) => (sizes[i] === source.size ? [] : [`--set errors.${source.key}=${sizes[i]}`]));
    return [data.command, ...(needMm === null ? [] : [`--need ${needMm}`]), ...flags].join(" ");
  }

  function showAnswer() {
    const needMm = isNeed(needField.valueAsNumber) ? needField.valueAsNumber : data.needMm;
    const prediction = predict(sources.map((source, i) => sizes[i] / source.size));
    const isRough = prediction.cautions.length > 0;
    // Sampling error alone leaves the range, and so the verdict, sound.
    const isWide = !isRough && prediction.error > MOST_ERROR;
    const tooFew = `The model's ${data.trials} trials leave this figure uncertain by ${percent(prediction.error)}, so go by the range. A report with more --trials narrows it.`;
    const cautions = isWide ? [tooFew] : prediction.cautions;
    const shown = (mm) => {
      if (isRough) return `≈ ${digits(mm, 1)} mm?`;
      return isWide ? `≈ ${length(mm, 2)} mm` : `${length(mm)} mm`;
    };
    const [verdict, style] = verdictOn(prediction, needMm);
    byId("answer").classList.toggle("unsure", isRough);
    byId("p95").textContent = shown(prediction.p95Mm);
    byId("rms").textContent = shown(prediction.rmsMm);
    byId("basis").textContent = basisOf(prediction);
    Object.assign(byId("verdict"), { textContent: verdict, className: style });
    byId("cautions").replaceChildren(...cautions.map((text) => element("p", text, "warning")));
    byId("command").textContent = commandFor(needMm);
    showScale(prediction, needMm);
  }

  /** Add a source's row, and return a function that sets it to a factor on its assumed size. */
  function addRow(source, i) {
    const row = byId("source").content.firstElementChild.cloneNode(true);
    const [label, slider, times, field, unit, reset] = row.children;
    row.dataset.source = source.key;
    field.id = `what-if-size-${i}`;
    Object.assign(label, { textContent: source.name, title: source.summary, htmlFor: field.id });
    Object.assign(slider, { max: source.mostFactor, ariaLabel: `Factor on the ${source.name}` });
    Object.assign(reset, { title: `Reset to ${source.size}`, ariaLabel: `Reset the ${source.name}` });
    unit.textContent = source.unit;

    function setSize(size) {
      sizes[i] = size;
      slider.value = size / source.size;
      times.textContent = `× ${digits(size / source.size, 3)}`;
      field.ariaInvalid = "false";
      field.title = "";
      reset.disabled = size === source.size;
      row.classList.toggle("moved", size !== source.size);
    }

    function setFactor(factor) {
      setSize(factor === 1 ? source.size : Math.min(Number(digits(factor * source.size, 6)), source.mostSize));
      field.value = sizes[i];
    }

    slider.addEventListener("input", () => setFactor(slider.valueAsNumber));
    reset.addEventListener("click", () => {
      setFactor(1);
      showAnswer();
    });
    field.addEventListener("input", () => {
      if (field.valueAsNumber >= 0 && field.valueAsNumber <= source.mostSize) return setSize(field.valueAsNumber);
      field.ariaInvalid = "true";
      field.title = `A size lies between 0 and ${source.mostSize}.`;
    });
    // On leaving, the field shows the size that the figures are of.
    field.addEventListener("blur", () => {
      field.value = sizes[i];
      setSize(sizes[i]);
    });
    byId(source.isMinor ? "minor" : "major").append(row);
    return setFactor;
  }

  const setters = sources.map(addRow);

  function showSetting(factors) {
    setters.forEach((setFactor, i) => setFactor(factors[i]));
    showAnswer();
  }

  function addCheck(check) {
    const miss = Number.isFinite(check.miss) ? `${check.miss < 0 ? "−" : "+"}${Math.abs(100 * check.miss).toFixed(1)} %` : "–";
    const button = Object.assign(element("button", "Show"), { type: "button" });
    button.addEventListener("click", () => showSetting(check.factors));
    const row = byId("checks").insertRow();
    row.append(
      element("td", check.words, "text"),
      element("td", check.fails ? `${percent(check.failed)} failed` : length(check.simulatedMm), check.fails ? "bad" : ""),
      element("td", length(check.predictedMm)),
      element("td", check.fails ? "–" : miss, Math.abs(check.miss) > MOST_ERROR ? "bad" : ""),
    );
    row.insertCell().append(button);
  }

  function resetAll() {
    needField.value = data.needMm ?? "";
    showSetting(sources.map(() => 1));
  }

  const section = document.getElementById("what-if");
  const minorCount = sources.filter((source) => source.isMinor).length;
  byId("minor").hidden = minorCount === 0;
  byId("minor").firstElementChild.textContent = `Minor sources (${minorCount})`;
  needField.placeholder = data.needMm ?? "";
  checks.forEach(addCheck);
  section.addEventListener("input", showAnswer);
  byId("reset").addEventListener("click", resetAll);
  resetAll();
  section.hidden = false;
})();
