let copies = 0;

/**
 * Compiles a private copy of a function. V8 keeps type feedback for each piece of source, so code that all operators
 * share turns megamorphic, while a copy sees one user function and one record shape, and inlines both.
 * `template` must refer to nothing but its arguments and globals.
 */
export function specialise<F extends (...args: never[]) => unknown>(template: F): F {
  // The number defeats V8's cache of compiled source.
  return new Function(
    `'use strict'; /* ${copies++} */ return ${template.toString()}\n//# sourceURL=millrace:${template.name}`,
  )() as F;
}
