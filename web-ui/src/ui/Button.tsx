import type { LucideIcon } from "lucide-react";
import type { ComponentProps, ReactNode } from "react";
import { Link } from "react-router";

interface Look {
  tone?: "primary" | "danger" | "quiet";
  icon?: LucideIcon;
}

export function Button({ tone, icon: Icon, children, ...rest }: Look & ComponentProps<"button">): ReactNode {
  return (
    <button type="button" className="button" data-tone={tone} {...rest}>
      {Icon && <Icon />}
      {children}
    </button>
  );
}

export function LinkButton({ tone, icon: Icon, children, ...rest }: Look & ComponentProps<typeof Link>): ReactNode {
  return (
    <Link className="button" data-tone={tone} {...rest}>
      {Icon && <Icon />}
      {children}
    </Link>
  );
}
