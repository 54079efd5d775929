package value

// Idle stands for a value of any type at a node that takes no part: it is in another arm of a branch, or has
// ended or crashed. It is sent like any message, and never shown to the author's code.
type Idle struct{}

func (Idle) String() string { return "idle" }

// IsIdle reports whether v is Idle.
func IsIdle(v any) bool {
	_, idle := v.(Idle)
	return idle
}
