package script

import (
	"errors"
	"slices"
	"strings"

	"github.com/dop251/goja"

	"github.com/troupe-run/troupe/engine/internal/value"
)

// envVersion is the one version of Env that Rulio defines.
const envVersion = "1.0"

var consoleMethods = []string{"log", "info", "warn", "error", "debug"}

func (m *machine) openScopes() {
	m.global.open(m.vm, m.findGlobal, func() (names []string) {
		for _, binding := range m.globals() {
			names = append(names, binding.Key)
		}
		return names
	})
	m.env.open(m.vm, m.findInEnv, func() []string {
		return append(slices.Clone(m.functions), "bindings", "Location", "Version", "Versions")
	})
	m.console.open(m.vm, m.findInConsole, func() []string { return slices.Clone(consoleMethods) })
}

func (m *machine) globals() []value.Member {
	if m.bindings == nil {
		m.bindings = m.host.AppendGlobals(m.room[:0])
	}
	return m.bindings
}

func (m *machine) findGlobal(name string) goja.Value {
	if len(name) == len(hookPrefix)+1 && strings.HasPrefix(name, hookPrefix) {
		return m.hook(hook(name[len(hookPrefix)]))
	}
	if v := constant(name); v != nil {
		return v
	}
	switch name {
	case "Env":
		return m.env.object
	case "Envs":
		envs := m.vm.NewObject()
		define(envs, envVersion, m.env.object)
		return m.global.keep(name, envs)
	}
	if v := m.findBinding(name); v != nil {
		return v
	}
	switch name {
	case "console":
		return m.console.object
	case "globalThis":
		return m.global.object
	}
	return m.builtin(name)
}

// findBinding takes the last global of a name, as Env.bindings does.
func (m *machine) findBinding(name string) goja.Value {
	globals := m.globals()
	for i := len(globals) - 1; i >= 0; i-- {
		if binding := &globals[i]; binding.Key == name {
			if binding.Value.Kind() < value.KindString { // cheaper to make again than to keep
				return m.fromJSON(binding.Value)
			}
			return m.global.keep(name, m.fromJSON(binding.Value))
		}
	}
	return nil
}

func (m *machine) findInEnv(name string) goja.Value {
	switch name {
	case "bindings":
		return m.env.keep(name, m.objectOf(m.globals()))
	case "Location":
		return m.vm.ToValue(m.host.Location())
	case "Version":
		return m.vm.ToValue(envVersion)
	case "Versions":
		return m.env.keep(name, m.vm.NewArray(envVersion))
	}
	if slices.Contains(m.functions, name) {
		return m.bridge(name)
	}
	return nil
}

const consoleLog = "console.log"

func (m *machine) findInConsole(name string) goja.Value {
	if slices.Contains(consoleMethods, name) {
		return m.bridge(consoleLog)
	}
	return nil
}

// bridge returns the function that calls the host of whichever run is current.
func (m *machine) bridge(function string) *goja.Object {
	if known, ok := m.bridges[function]; ok {
		return known
	}
	bridge := m.function(function, 0, m.metered(func(call goja.FunctionCall) goja.Value {
		args := make([]value.Value, len(call.Arguments))
		for i, arg := range call.Arguments {
			args[i] = m.toJSON(arg, function == consoleLog)
		}
		return m.fromJSON(m.callHost(function, args))
	}))
	if m.frozen {
		m.freeze(bridge)
	}
	m.bridges[function] = bridge
	return bridge
}

func (m *machine) callHost(function string, args []value.Value) value.Value {
	m.pause()
	m.inHost = true
	answer, err := m.host.Call(function, args)
	m.inHost = false
	if fatal, ok := errors.AsType[Fatal](err); ok {
		m.halt(fatal.Err)
	}
	m.resume()
	if err != nil {
		m.throw("Error", err.Error())
	}
	return answer
}
