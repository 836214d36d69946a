import type { ComponentProps, ReactNode } from "react";
import { useSearchParams } from "react-router";

import { Button } from "./Button";
import { Field, Values } from "./Form";

/** Fields whose values the URL keeps, under their names. */
export function Filters({ fields }: { fields: ComponentProps<typeof Field>[] }): ReactNode {
  const [search, setSearch] = useSearchParams();
  return (
    <form
      key={search.toString()}
      className="filters"
      role="search"
      onSubmit={(event) => {
        event.preventDefault();
        const values = new Values(new FormData(event.currentTarget));
        setSearch(
          Object.fromEntries(fields.map(({ name }) => [name, values.text(name)] as const).filter(([, text]) => text)),
        );
      }}
    >
      {fields.map((field) => (
        <Field key={field.name} {...field} defaultValue={search.get(field.name) ?? ""} />
      ))}
      <Button type="submit">Filter</Button>
    </form>
  );
}
