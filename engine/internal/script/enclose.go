package script

import (
	"slices"

	"github.com/dop251/goja/ast"
)

// enclose rewrites a program so that it declares nothing in the runtime, where
// no declaration can be undone, and returns the names that its scope must
// declare instead. The body becomes a block, which ends the life of let and
// const, and functions become variables that are assigned first.
//
// Wrapping the body in a function would be simpler, but would lose the value
// of the last statement and hide the variables from libraries.
func enclose(tree *ast.Program) (vars []string) {
	var functions, rest []ast.Statement
	for _, statement := range tree.Body {
		if declaration, ok := statement.(*ast.FunctionDeclaration); ok {
			name := declaration.Function.Name
			declaration.Function.Name = nil
			functions = append(functions, declare(tree, &ast.Binding{Target: name, Initializer: declaration.Function}))
		} else {
			rest = append(rest, statement)
		}
	}
	for _, declaration := range tree.DeclarationList {
		for _, binding := range declaration.List {
			vars = appendBound(vars, binding.Target)
		}
	}
	tree.DeclarationList = nil
	tree.Body = []ast.Statement{&ast.BlockStatement{LeftBrace: 1, List: append(functions, rest...)}}
	slices.Sort(vars)
	return slices.Compact(vars)
}

// publishLexicals turns a library's outermost let, const and class into var,
// so that the programs after it see them.
func publishLexicals(tree *ast.Program) {
	for i, statement := range tree.Body {
		switch statement := statement.(type) {
		case *ast.LexicalDeclaration:
			tree.Body[i] = declare(tree, statement.List...)
		case *ast.ClassDeclaration:
			tree.Body[i] = declare(tree, &ast.Binding{Target: statement.Class.Name, Initializer: statement.Class})
		}
	}
}

func isLexical(statement ast.Statement) bool {
	switch statement.(type) {
	case *ast.LexicalDeclaration, *ast.ClassDeclaration:
		return true
	}
	return false
}

// declare returns a var statement for the top of tree.
func declare(tree *ast.Program, bindings ...*ast.Binding) ast.Statement {
	at := bindings[0].Target.Idx0()
	tree.DeclarationList = append(tree.DeclarationList, &ast.VariableDeclaration{Var: at, List: bindings})
	return &ast.VariableStatement{Var: at, List: bindings}
}

// appendBound appends the names that a variable or a destructuring pattern binds.
func appendBound(names []string, target ast.Expression) []string {
	switch target := target.(type) {
	case *ast.Identifier:
		return append(names, target.Name.String())
	case *ast.PropertyShort:
		return appendBound(names, &target.Name)
	case *ast.PropertyKeyed:
		return appendBound(names, target.Value)
	case *ast.AssignExpression:
		return appendBound(names, target.Left)
	case *ast.ArrayPattern:
		for _, element := range target.Elements {
			names = appendBound(names, element)
		}
		return appendBound(names, target.Rest)
	case *ast.ObjectPattern:
		for _, property := range target.Properties {
			names = appendBound(names, property)
		}
		return appendBound(names, target.Rest)
	}
	return names
}

// directives returns the string literals that open a body.
func directives(body []ast.Statement) (literals []*ast.StringLiteral) {
	for _, statement := range body {
		expression, ok := statement.(*ast.ExpressionStatement)
		if !ok {
			break
		}
		literal, ok := expression.Expression.(*ast.StringLiteral)
		if !ok {
			break
		}
		literals = append(literals, literal)
	}
	return literals
}

func isStrict(body []ast.Statement) bool {
	return slices.ContainsFunc(directives(body), func(directive *ast.StringLiteral) bool {
		return directive.Value == "use strict"
	})
}
