package core

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
	"github.com/dustin/go-humanize/english"
	"github.com/samber/lo"
)

// Unknown is the error for a name that is not among the known ones. It suggests the nearest.
func Unknown(what, name string, known []string) error {
	if len(known) == 0 {
		return fmt.Errorf("unknown %s %q: there are none", what, name)
	}
	hint, best := "", utf8.RuneCountInString(name)/3+2
	for _, candidate := range known {
		if d := levenshtein.ComputeDistance(strings.ToLower(name), strings.ToLower(candidate)); d < best {
			hint, best = fmt.Sprintf(" did you mean %q?", candidate), d
		}
	}
	if hint != "" {
		return fmt.Errorf("unknown %s %q:%s Choose from %s", what, name, hint, strings.Join(known, ", "))
	}
	return fmt.Errorf("unknown %s %q: choose from %s", what, name, strings.Join(known, ", "))
}

// Named finds the item that has a name.
func Named[T any](what, name string, items []T, nameOf func(T) string) (T, error) {
	item, ok := lo.Find(items, func(item T) bool { return nameOf(item) == name })
	if !ok {
		return item, Unknown(what, name, lo.Compact(lo.Map(items, func(item T, _ int) string { return nameOf(item) })))
	}
	return item, nil
}

// Count words a number of things: "1 iteration", "2 iterations".
func Count(n int, thing string) string { return fmt.Sprint(n, " ", english.PluralWord(n, thing, "")) }
