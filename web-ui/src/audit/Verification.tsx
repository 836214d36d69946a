import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { useState, type ReactNode } from "react";

import { api, call, sentence } from "../api/client";
import { number } from "../format";
import { Button } from "../ui/Button";
import { Notice } from "../ui/states";

/** Checking a long trail takes the server a while, so only its end is checked unasked. */
const RECENT = 500;

export function Verification({ trail, records }: { trail: string; records: number }): ReactNode {
  const [isWhole, setWhole] = useState(false);
  const from = isWhole ? 1 : Math.max(1, records - RECENT + 1);
  const { data, error, isPlaceholderData } = useQuery({
    queryKey: ["verification", trail, isWhole || records],
    queryFn: ({ signal }) => verify(trail, from, signal),
    placeholderData: keepPreviousData,
    refetchInterval: false,
    refetchOnWindowFocus: false,
  });
  if (error) return <Notice tone="warning">{`The trail could not be verified. ${error.message}`}</Notice>;
  if (!data || (isWhole && isPlaceholderData)) return <Notice>Verifying the trail…</Notice>;
  if (data.problem) return <Notice tone="bad">{sentence(`this trail does not verify: ${data.problem}`)}</Notice>;
  return (
    <Notice tone="good">
      <div className="row">
        The server has verified records {number(data.from)} to {number(data.reached)}: none was altered, removed or
        reordered.
        {data.from > 1 && <Button onClick={() => setWhole(true)}>Verify all</Button>}
      </div>
    </Notice>
  );
}

async function verify(
  trail: string,
  from: number,
  signal: AbortSignal,
): Promise<{ from: number; reached: number; problem: string | null }> {
  for (let start = from; ;) {
    signal.throwIfAborted();
    const params = { path: { trail }, query: { from: start } };
    const { reached, problem, next } = await call(api.GET("/api/v1/audit/{trail}/verification", { params }));
    if (next === null) return { from, reached, problem };
    start = next;
  }
}
