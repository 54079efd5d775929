package graph

import (
	"fmt"
	"reflect"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/lockstep/lockstep/internal/value"
)

// Func is one of the author's pure functions.
type Func struct {
	Pos    Pos     // where the program uses it
	Entry  uintptr // its code, which gives its name
	Apply  func(args [MaxArgs]any) any
	Reduce func(own, init any, messages []any) any // a fold's left fold, without boxing each step
}

// NewFunc wraps apply, which calls the author's function fn.
func NewFunc[F any](fn F, apply func([MaxArgs]any) any) *Func {
	pos := Here()
	code := reflect.ValueOf(fn)
	if code.IsNil() {
		Failf(pos, "the function is nil")
	}
	return &Func{Pos: pos, Entry: code.Pointer(), Apply: apply}
}

// PosOf is where the function fn begins, or nowhere if it is nil.
func PosOf[F any](fn F) Pos {
	code := runtime.FuncForPC(reflect.ValueOf(fn).Pointer())
	if code == nil {
		return Pos{}
	}
	file, line := code.FileLine(code.Entry())
	return Pos{file, line, code.Name()}
}

// Call applies f. A panic in it becomes a Fault.
func (f *Func) Call(args [MaxArgs]any) any {
	defer f.blame()
	return f.Apply(args)
}

// FoldAll folds messages from the left. A panic becomes a Fault.
func (f *Func) FoldAll(own, init any, messages []any) any {
	defer f.blame()
	return f.Reduce(own, init, messages)
}

func (f *Func) blame() {
	if r := recover(); r != nil {
		panic(AsFault(r, fmt.Sprintf("function %s, used at %v,", f.Name(), f.Pos)))
	}
}

// Confirm calls f again, and fails if the result is not the one it gave before.
func (f *Func) Confirm(args [MaxArgs]any, before any) {
	if again := f.Call(args); again != before {
		given := slices.DeleteFunc(args[:], func(v any) bool { return v == nil })
		panic(Unstable(f.Pos, "function %s is not deterministic: given %s it returned %s and then %s",
			f.Name(), value.Join(given), value.Format(before), value.Format(again)))
	}
}

var anonymous = regexp.MustCompile(`^(func)?\d+$`)

// Name is the function's name in the source, that of the function that made it, or else λ.
func (f *Func) Name() string {
	code := runtime.FuncForPC(f.Entry)
	if code == nil {
		return "λ"
	}
	name := baseName(code.Name())
	if name != baseName(f.Pos.Within) {
		return name
	}
	// Inside generic code the compiler hands over a nameless wrapper, with the function inlined in it.
	for pc := f.Entry; strings.Contains(code.Name(), "[...]"); pc++ {
		inner := runtime.FuncForPC(pc)
		if inner == nil || inner.Entry() != code.Entry() {
			break
		}
		if inner.Name() != code.Name() {
			return baseName(inner.Name())
		}
	}
	return "λ"
}

// label is the name, or for a function without one the place where it is used.
func (f *Func) label() string {
	if name := f.Name(); name != "λ" {
		return name
	}
	return "λ " + f.Pos.String()
}

func baseName(full string) string {
	parts := strings.Split(strings.ReplaceAll(strings.TrimSuffix(full, "-fm"), "[...]", ""), ".")
	for len(parts) > 1 && anonymous.MatchString(parts[len(parts)-1]) {
		parts = parts[:len(parts)-1]
	}
	return parts[len(parts)-1]
}
