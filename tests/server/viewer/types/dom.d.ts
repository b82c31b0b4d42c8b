// The types behind dom.js that JSDoc cannot say, or not briefly.

declare namespace Dom {
  type Child = Node | string | number | false | null | undefined | Child[];
  type Attributes = Record<string, string | number | boolean | null | undefined | ((event: Event) => unknown)>;
  type Content = [Attributes | Child, ...Child[]] | Child[];

  /** The element that a selector such as "button.primary" makes. */
  type Made<Selector> = Selector extends `${infer Tag}.${string}`
    ? Made<Tag>
    : Selector extends keyof HTMLElementTagNameMap
      ? HTMLElementTagNameMap[Selector]
      : HTMLElement;
}
