package script

import (
	"crypto/rand"
	"slices"

	"github.com/dop251/goja/ast"
	"github.com/dop251/goja/file"
	"github.com/dop251/goja/token"
	"github.com/dop251/goja/unistring"
)

// A hook is a function that the compiler makes a program call.
type hook uint8

const (
	hookCheck    hook = iota // polls, and passes on a value that is not too large
	hookExponent             // passes on the right side of **, << or >>
	hookKeys                 // passes on a value whose keys are about to be listed
	hookTemplate             // joins the parts of a template string
	hookCount
)

// hookPrefix and one more byte name a hook. A name that a script could spell
// could be hidden by a with statement.
var hookPrefix = "\x00" + rand.Text()[:15]

// checkEvery is how many calls and operators may pass without a check.
const checkEvery = 16

// instrument adds the hooks through which a run keeps to its limits. They also
// keep the compiler from folding constants such as 9n ** 9n ** 9n.
func instrument(tree *ast.Program) error {
	unchecked := 0
	return walk(tree, func(node ast.Node, above path) ast.Node {
		checkRepetition(node)
		checkOperands(node)
		switch node := node.(type) {
		case *ast.TemplateLiteral:
			return joined(node)
		case *ast.NewExpression:
			return hookCheck.around(node)
		case *ast.AssignExpression:
			if grows(node.Operator, node.Left, node.Right) {
				return hookCheck.around(node)
			}
		case *ast.BinaryExpression:
			if unchecked++; grows(node.Operator, node.Left, node.Right) || unchecked%checkEvery == 0 {
				return hookCheck.around(node)
			}
		case *ast.CallExpression:
			// A hook inside a?.b().c would keep the chain from being cut short.
			if unchecked++; unchecked%checkEvery == 0 && !slices.ContainsFunc(above, isOptionalChain) {
				return hookCheck.around(node)
			}
		}
		return node
	})
}

// checkRepetition puts a check in whatever can run again and again.
func checkRepetition(node ast.Node) {
	switch node := node.(type) {
	case *ast.ForStatement:
		node.Body = checkedBody(node.For, node.Body)
	case *ast.ForInStatement:
		node.Body = checkedBody(node.For, node.Body)
	case *ast.ForOfStatement:
		node.Body = checkedBody(node.For, node.Body)
	case *ast.WhileStatement:
		node.Body = checkedBody(node.While, node.Body)
	case *ast.DoWhileStatement:
		node.Body = checkedBody(node.Do, node.Body)
	case *ast.FunctionLiteral:
		checkEntry(node.Body)
	case *ast.ArrowFunctionLiteral:
		if body, ok := node.Body.(*ast.BlockStatement); ok {
			checkEntry(body)
		}
	case *ast.ExpressionBody:
		node.Expression = hookCheck.around(node.Expression)
	}
}

// checkOperands guards the operations that must be refused before they start.
func checkOperands(node ast.Node) {
	switch node := node.(type) {
	case *ast.BinaryExpression:
		node.Right = checkedExponent(node.Operator, node.Right)
	case *ast.AssignExpression:
		node.Right = checkedDestructuring(node.Left, checkedExponent(node.Operator, node.Right))
	case *ast.Binding:
		node.Initializer = checkedDestructuring(node.Target, node.Initializer)
	case *ast.ForInStatement:
		node.Source = hookKeys.around(node.Source)
	case *ast.SpreadElement:
		node.Expression = hookKeys.around(node.Expression)
	}
}

// grows reports whether an operator can make a string or a BigInt larger.
func grows(operator token.Token, left, right ast.Expression) bool {
	if operator == token.MULTIPLY || raises(operator) {
		return !isNumber(left) && !isNumber(right) // a BigInt does not mix with a number
	}
	return operator == token.PLUS
}

// raises reports whether an operator's result can be exponential in its right side.
func raises(operator token.Token) bool {
	return operator == token.EXPONENT || operator == token.SHIFT_LEFT || operator == token.SHIFT_RIGHT
}

func checkedExponent(operator token.Token, right ast.Expression) ast.Expression {
	if raises(operator) && !isNumber(right) {
		return hookExponent.around(right)
	}
	return right
}

func checkedDestructuring(target, source ast.Expression) ast.Expression {
	if pattern, ok := target.(*ast.ObjectPattern); ok && pattern.Rest != nil && source != nil {
		return hookKeys.around(source)
	}
	return source
}

func checkedBody(at file.Idx, body ast.Statement) ast.Statement {
	check := &ast.ExpressionStatement{Expression: hookCheck.call(at)}
	return &ast.BlockStatement{LeftBrace: at, List: []ast.Statement{check, body}}
}

func checkEntry(body *ast.BlockStatement) {
	var check ast.Statement = &ast.ExpressionStatement{Expression: hookCheck.call(body.LeftBrace)}
	body.List = slices.Insert(body.List, len(directives(body.List)), check)
}

func joined(template *ast.TemplateLiteral) ast.Expression {
	if template.Tag != nil || len(template.Expressions) == 0 {
		return template
	}
	var parts []ast.Expression
	for i, element := range template.Elements {
		parts = append(parts, &ast.StringLiteral{Idx: element.Idx, Value: element.Parsed})
		if i < len(template.Expressions) {
			parts = append(parts, template.Expressions[i])
		}
	}
	return hookTemplate.call(template.OpenQuote, parts...)
}

func (h hook) around(e ast.Expression) ast.Expression { return h.call(e.Idx0(), e) }

func (h hook) call(at file.Idx, args ...ast.Expression) ast.Expression {
	name := &ast.Identifier{Idx: at, Name: unistring.String(hookPrefix + string(rune(h)))}
	return &ast.CallExpression{Callee: name, LeftParenthesis: at, ArgumentList: args, RightParenthesis: at}
}

func isNumber(e ast.Expression) bool {
	if literal, ok := e.(*ast.NumberLiteral); ok {
		switch literal.Value.(type) {
		case int64, float64:
			return true
		}
	}
	return false
}

func isOptionalChain(node ast.Node) bool {
	_, ok := node.(*ast.OptionalChain)
	return ok
}
