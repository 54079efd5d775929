package graph

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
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
