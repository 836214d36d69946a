import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { useState, type KeyboardEvent, type PointerEvent, type ReactNode } from "react";

import { api, call, type Schemas } from "../../api/client";
import { useProject } from "../../api/project";
import { bytes, number } from "../../format";
import { Choice, useChoice } from "../../ui/Choice";
import { Section } from "../../ui/Page";
import { Loaded } from "../../ui/states";

type Step = Schemas["Step"];

interface ChartProps {
  title: string;
  steps: Step[];
  of: "bytes" | "connections" | "enrollments";
  show: (value: number) => string;
  /** Whether the steps add up. If not, the highest stands for them. */
  isSummed?: boolean;
}

const WHEN = new Intl.DateTimeFormat("en", { weekday: "short", hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
/** The least height of a bar that is not 0, as a share of the chart's. */
const SLIVER = 0.02;

export function Charts(): ReactNode {
  const { path, key } = useProject();
  const period = useChoice("period", ["hour", "day", "week"]);
  const query = useQuery({
    queryKey: key("activity", period.value),
    queryFn: () =>
      call(api.GET("/api/v1/projects/{project}/activity", { params: { path, query: { period: period.value } } })),
    placeholderData: keepPreviousData,
  });
  return (
    <Section title="Activity" actions={<Choice label="Period" {...period} />}>
      <Loaded query={query}>
        {({ steps }) => (
          <div className="charts">
            <Chart title="Traffic" steps={steps} of="bytes" show={bytes} isSummed />
            <Chart title="Connections" steps={steps} of="connections" show={number} />
            <Chart title="Enrollments" steps={steps} of="enrollments" show={number} isSummed />
          </div>
        )}
      </Loaded>
    </Section>
  );
}

/** Bars, of which the pointer or the arrow keys pick one to read. */
function Chart({ title, steps, of, show, isSummed }: ChartProps): ReactNode {
  const [picked, pick] = useState<number>();
  const values = steps.map((step) => step[of]);
  const [peak, last] = [Math.max(...values), steps.length - 1];
  const step = picked === undefined ? undefined : steps[picked];
  const whole = isSummed ? [show(values.reduce((sum, value) => sum + value, 0)), "in all"] : [show(peak), "at most"];
  const [figure, note] = step ? [show(step[of]), `from ${when(step)}`] : whole;

  const point = ({ clientX, currentTarget }: PointerEvent) => {
    const { left, width } = currentTarget.getBoundingClientRect();
    pick(Math.floor(((clientX - left) / width) * steps.length));
  };
  const move = ({ key }: KeyboardEvent) => {
    const by = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (by) pick(Math.min(Math.max((picked ?? steps.length) + by, 0), last));
  };
  return (
    <figure className="chart card">
      <figcaption>
        {title}
        <strong>
          {figure} <small>{note}</small>
        </strong>
      </figcaption>
      <small>{peak > 0 && show(peak)}</small>
      <svg
        viewBox={`0 0 ${steps.length} 1`}
        preserveAspectRatio="none"
        role="slider"
        tabIndex={0}
        aria-label={`${title} over time`}
        aria-valuemin={0}
        aria-valuemax={last}
        aria-valuenow={picked ?? last}
        aria-valuetext={`${figure ?? ""} ${note ?? ""}`}
        onPointerMove={point}
        onPointerLeave={() => pick(undefined)}
        onBlur={() => pick(undefined)}
        onKeyDown={move}
      >
        {step && <rect className="cursor" x={picked} width={1} height={1} />}
        {values.map((value, index) => {
          const height = value && Math.max(value / peak, SLIVER);
          return <rect key={index} className="bar" x={index + 0.15} y={1 - height} width={0.7} height={height} />;
        })}
      </svg>
      <div className="row apart">
        <small>{steps[0] && when(steps[0])}</small>
        <small>Now</small>
      </div>
    </figure>
  );
}

function when(step: Step): string {
  return WHEN.format(new Date(step.start));
}
