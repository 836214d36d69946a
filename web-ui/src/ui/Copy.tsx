import { Check, Copy } from "lucide-react";
import { useEffect, useRef, useState, type ReactNode } from "react";

import { Button } from "./Button";

interface CopyableProps {
  /** Completes "Copy …". */
  what: string;
  text: string;
  /** A long part of the text, which is drawn cut short. It is copied and selected whole. */
  fold?: string;
  isInline?: boolean;
}

const CONFIRMED_MS = 2000;

export function Copyable({ what, text, fold, isInline }: CopyableProps): ReactNode {
  const source = useRef<HTMLElement>(null);
  const [isCopied, setCopied] = useState(false);
  useEffect(() => {
    const timer = setTimeout(() => setCopied(false), CONFIRMED_MS);
    return () => clearTimeout(timer);
  }, [isCopied]);

  const copy = async () => {
    try {
      await navigator.clipboard.writeText(text);
      setCopied(true);
    } catch {
      if (source.current) getSelection()?.selectAllChildren(source.current);
      // eslint-disable-next-line @typescript-eslint/no-deprecated -- plain HTTP beyond loopback has no other way
      setCopied(document.execCommand("copy"));
    }
  };
  return (
    <span className={isInline ? "copyable" : "copyable block"}>
      <code ref={source}>
        {text
          .split(/(\s+)/)
          .map((word, index) =>
            index % 2 ? word : <Word key={index} text={word} fold={fold} isAlone={word === text} />,
          )}
      </code>
      <Button
        tone={isInline ? "quiet" : undefined}
        icon={isCopied ? Check : Copy}
        aria-label={`Copy ${what}`}
        onClick={() => void copy()}
      >
        {!isInline && (isCopied ? "Copied" : "Copy")}
      </Button>
      <span className="unseen" aria-live="polite">
        {isCopied && "Copied"}
      </span>
    </span>
  );
}

/** It goes to the next line whole, where a browser would break `--ticket` after a hyphen. */
function Word({ text, fold, isAlone }: { text: string; fold?: string; isAlone: boolean }): ReactNode {
  const [before, after] = fold ? text.split(fold) : [text];
  return (
    <span className="word">
      {before}
      {after !== undefined && <span className={isAlone ? "folded alone" : "folded"}>{fold}</span>}
      {after}
    </span>
  );
}
