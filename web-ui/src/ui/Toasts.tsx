import { CircleAlert, CircleCheck } from "lucide-react";
import { useEffect, useState, type ReactNode } from "react";

interface Message {
  text: string;
  tone: "good" | "bad";
}

const SHOWN_MS = 4000;

let show: ((message: Message) => void) | undefined;

/** Tells the user, briefly, how an action went. */
export function toast(text: string, tone: Message["tone"] = "good"): void {
  show?.({ text, tone });
}

export function Toasts(): ReactNode {
  const [message, setMessage] = useState<Message>();
  useEffect(() => {
    show = setMessage;
    const timer = setTimeout(() => setMessage(undefined), SHOWN_MS);
    return () => clearTimeout(timer);
  }, [message]);
  return (
    <div className="toasts" aria-live="polite">
      {message && (
        <div>
          {message.tone === "good" ? <CircleCheck /> : <CircleAlert />}
          {message.text}
        </div>
      )}
    </div>
  );
}
