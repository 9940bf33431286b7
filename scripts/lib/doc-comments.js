import ts from 'typescript';

/**
 * Lists what a user can reach from these declaration files and finds no doc comment on: exports, and the members and
 * options of every type that an export mentions, exported or not. A member may inherit its comment.
 */
export function findUndocumented(entryFiles) {
  const program = ts.createProgram(entryFiles, { module: ts.ModuleKind.Preserve, types: [], noLib: true });
  const checker = program.getTypeChecker();
  const missing = new Set();
  const seen = new Set();

  const resolve = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
  const isOurs = (node) => !node.getSourceFile().fileName.includes('/node_modules/');
  const isDocumented = (symbol) =>
    symbol.getDocumentationComment(checker).length > 0 ||
    symbol.getJsDocTags(checker).some(({ name }) => name === 'deprecated');

  function visitSymbol(symbol) {
    if (seen.has(symbol) || symbol.flags & ts.SymbolFlags.TypeParameter) return;
    seen.add(symbol);
    for (const node of symbol.declarations?.filter(isOurs) ?? []) visit(node, symbol.name);
  }

  function visit(node, path) {
    if (isHidden(node)) return;
    if ((ts.isTypeElement(node) || ts.isClassElement(node)) && node.name) {
      path = `${path}.${node.name.getText()}`;
      if (!isDocumented(checker.getSymbolAtLocation(node.name))) missing.add(path);
    }
    const mention = node.typeName ?? node.exprName ?? (ts.isExpressionWithTypeArguments(node) && node.expression);
    const mentioned = mention && checker.getSymbolAtLocation(mention);
    if (mentioned) visitSymbol(resolve(mentioned));
    // What follows `extends` in a conditional type is a pattern, which nobody fills in or reads.
    node.forEachChild((child) => void (child === node.extendsType || visit(child, path)));
  }

  for (const file of entryFiles) {
    for (const exported of checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)))) {
      const symbol = resolve(exported);
      if (symbol.declarations?.some(isOurs) && !isDocumented(symbol)) missing.add(exported.name);
      visitSymbol(symbol);
    }
  }
  return [...missing].sort();
}

function isHidden(node) {
  const isNonPublic = ts.getCombinedModifierFlags(node) & ts.ModifierFlags.NonPublicAccessibilityModifier;
  // `send?: never` only rules an option out.
  const isRuledOut = ts.isPropertySignature(node) && node.type?.kind === ts.SyntaxKind.NeverKeyword;
  return isNonPublic || isRuledOut || (node.name && ts.isPrivateIdentifier(node.name));
}
