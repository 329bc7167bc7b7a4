const NOTATIONS = [
  // ${NAME} and ${NAME:-default} of shells, Compose and Spring; $(NAME) of Kubernetes
  /\$\{[a-z_][\w.-]*(?:[:?=+][^}]*)?\}|\$\([a-z_]\w{2,}\)/i,
  // {{ name }} of Helm, Jinja and CI systems
  /\{\{ *[\w.]{3,}(?: [^{}]*)?\}\}/,
  // These could be part of a random secret, so they count only alone: $NAME, %NAME% and $env:NAME
  /^(?:\$[A-Z_][A-Z\d_]+|\$[a-z]+(?:_[a-z]+)+|%[A-Z_][A-Z\d_]{2,}%|\$[eE]nv:\w+)$/,
];

/** Whether the text refers to a variable that a shell or a template was meant to replace. */
export function hasPlaceholder(text: string): boolean {
  return NOTATIONS.some((notation) => notation.test(text));
}
