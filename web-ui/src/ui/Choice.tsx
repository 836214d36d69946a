import * as ToggleGroup from "@radix-ui/react-toggle-group";
import type { ReactNode } from "react";
import { useSearchParams } from "react-router";

import { capitalize } from "../format";

interface ChoiceProps<T extends string> {
  label: string;
  options: readonly T[];
  value: T;
  onChange: (value: T) => void;
  show?: (option: T) => string;
}

/** One of a few options, side by side. */
export function Choice<T extends string>({
  label,
  options,
  value,
  onChange,
  show = capitalize,
}: ChoiceProps<T>): ReactNode {
  return (
    <ToggleGroup.Root
      className="choice"
      type="single"
      aria-label={label}
      value={value}
      onValueChange={(next) => {
        if (next) onChange(next as T);
      }}
    >
      {options.map((option) => (
        <ToggleGroup.Item key={option} value={option}>
          {show(option)}
        </ToggleGroup.Item>
      ))}
    </ToggleGroup.Root>
  );
}

/** A choice that the URL keeps. The first option is the default. */
export function useChoice<T extends string>(
  name: string,
  options: readonly [T, ...T[]],
): Pick<ChoiceProps<T>, "options" | "value" | "onChange"> {
  const [search, setSearch] = useSearchParams();
  const onChange = (value: T) => {
    const next = new URLSearchParams(search);
    next.set(name, value);
    next.delete("after");
    setSearch(next, { replace: true });
  };
  return { options, value: options.find((option) => option === search.get(name)) ?? options[0], onChange };
}
