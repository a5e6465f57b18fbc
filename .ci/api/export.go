package main

import (
	"fmt"
	"go/format"
	"go/types"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// export returns the API of a package as Go declarations.
//
// apidiff compares a type of another package only by its path and name. It would
// miss a method that is taken from an aliased internal type, and would refuse a
// harmless move of that type. So each internal type that the API mentions is
// declared in the export itself, under an unexported name such as host_Turn.
// apidiff compares those by their fields and methods, whatever they are called.
func export(module string, p *types.Package) ([]byte, error) {
	e := &exporter{module: module, root: p, mentioned: make(map[string]*types.Package), imports: make(map[string]bool), seen: make(map[types.Object]bool)}
	for _, name := range p.Scope().Names() {
		if object := p.Scope().Lookup(name); object.Exported() {
			e.include(object)
		}
	}
	var declarations []string
	for len(e.queue) > 0 { // a declaration may add to the queue
		next := e.queue[0]
		e.queue = e.queue[1:]
		declarations = append(declarations, e.declare(next))
	}
	var imports []string
	for _, path := range slices.Sorted(maps.Keys(e.imports)) {
		imports = append(imports, fmt.Sprintf("import %s %q", importName(e.mentioned[path]), path))
	}
	return format.Source([]byte(strings.Join(slices.Concat([]string{"package " + p.Name()}, imports, declarations), "\n")))
}

// opaque are the internal types that the API names only as a parameter, and of
// which a user cannot get a value. Their fields and methods are free to change.
var opaque = []string{"cluster/internal/store.Store"}

type exporter struct {
	module    string
	root      *types.Package
	mentioned map[string]*types.Package // by path
	imports   map[string]bool           // the paths of those that stay other packages
	seen      map[types.Object]bool
	queue     []types.Object
}

// include has an object declared, and returns its name in the export.
func (e *exporter) include(object types.Object) string {
	if !e.seen[object] {
		e.seen[object] = true
		e.queue = append(e.queue, object)
	}
	if object.Pkg() == e.root {
		return object.Name()
	}
	return object.Pkg().Name() + "_" + object.Name()
}

// importName tells apart packages of one name, such as two called json.
func importName(p *types.Package) string {
	parts := strings.Split(p.Path(), "/")
	return notInName.ReplaceAllString(strings.Join(parts[max(0, len(parts)-2):], "_"), "_")
}

var (
	notInName = regexp.MustCompile(`\W`)
	qualified = regexp.MustCompile(`«(.*?)»\.(\w+)`)
)

// text writes a type, and includes the types that it mentions.
func (e *exporter) text(t types.Type) string {
	marked := types.TypeString(t, func(p *types.Package) string {
		e.mentioned[p.Path()] = p
		return "«" + p.Path() + "»"
	})
	return qualified.ReplaceAllStringFunc(marked, func(match string) string {
		parts := qualified.FindStringSubmatch(match)
		p, name := e.mentioned[parts[1]], parts[2]
		if p == e.root || strings.HasPrefix(p.Path(), e.module+"/") && isInternal(p.Path()) {
			return e.include(p.Scope().Lookup(name))
		}
		e.imports[p.Path()] = true
		return importName(p) + "." + name
	})
}

func (e *exporter) declare(object types.Object) string {
	name := e.include(object)
	switch object := object.(type) {
	case *types.Const:
		if basic, ok := object.Type().(*types.Basic); !ok || basic.Info()&types.IsUntyped == 0 {
			name += " " + e.text(object.Type())
		}
		return "const " + name + " = " + object.Val().ExactString()
	case *types.Var:
		return "var " + name + " " + e.text(object.Type())
	case *types.Func:
		return "func " + name + e.signature(object) + " {}" // a generic function must have a body
	}
	if alias, ok := object.Type().(*types.Alias); ok {
		return "type " + name + e.parameters(alias.TypeParams(), true) + " = " + e.text(alias.Rhs())
	}
	if slices.Contains(opaque, strings.TrimPrefix(object.Pkg().Path(), e.module+"/")+"."+object.Name()) {
		return "type " + name + " struct{}"
	}
	named := object.Type().(*types.Named)
	lines := []string{"type " + name + e.parameters(named.TypeParams(), true) + " " + e.underlying(named.Underlying())}
	for method := range named.Methods() {
		if !method.Exported() {
			continue
		}
		receiver := name + e.parameters(method.Signature().RecvTypeParams(), false)
		if _, pointer := method.Signature().Recv().Type().(*types.Pointer); pointer {
			receiver = "*" + receiver
		}
		lines = append(lines, "func ("+receiver+") "+method.Name()+e.signature(method))
	}
	return strings.Join(lines, "\n")
}

func (e *exporter) signature(f *types.Func) string {
	return strings.TrimPrefix(e.text(f.Type()), "func")
}

func (e *exporter) parameters(list *types.TypeParamList, withConstraints bool) string {
	if list.Len() == 0 {
		return ""
	}
	var texts []string
	for parameter := range list.TypeParams() {
		text := parameter.Obj().Name()
		if withConstraints {
			text += " " + e.text(parameter.Constraint())
		}
		texts = append(texts, text)
	}
	return "[" + strings.Join(texts, ", ") + "]"
}

// underlying leaves out the private fields of a struct. All that a user can tell
// of them is whether they keep the struct from being compared.
func (e *exporter) underlying(t types.Type) string {
	s, ok := t.(*types.Struct)
	if !ok {
		return e.text(t)
	}
	lines := []string{"struct {"}
	for field := range s.Fields() {
		if field.Embedded() {
			lines = append(lines, e.text(field.Type()))
		} else if field.Exported() {
			lines = append(lines, field.Name()+" "+e.text(field.Type()))
		}
	}
	if !types.Comparable(s) {
		lines = append(lines, "_ [0]func()")
	}
	return strings.Join(append(lines, "}"), "\n")
}
