package cli

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/lockstep/lockstep/internal/core"

	"github.com/samber/lo"
	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/lockstep/lockstep/netwk"
	"github.com/lockstep/lockstep/sync"
)

// printf writes text for people, which --json replaces.
func (a *app) printf(format string, args ...any) {
	if !a.json {
		a.release()
		_, _ = fmt.Fprintf(a.out, format, args...)
	}
}

func (a *app) warnf(format string, args ...any) { _, _ = fmt.Fprintf(a.errOut, format, args...) }

// finish prints the object if --json is given, and passes on how the command ends.
func finish[T any](a *app, object T, end error) error {
	if a.json {
		var text bytes.Buffer
		encoder := json.NewEncoder(&text)
		encoder.SetEscapeHTML(false)
		encoder.SetIndent("", "  ")
		if err := encoder.Encode(object); err != nil {
			return err
		}
		a.release()
		if _, err := text.WriteTo(a.out); err != nil {
			return err
		}
	}
	return end
}

// subject is the part of a JSON object that says what was examined.
type subject struct {
	Protocol string           `json:"protocol"`
	Variant  string           `json:"variant,omitempty"`
	Roles    netwk.Config     `json:"roles"`
	Weights  map[string][]int `json:"weights,omitempty"`
	Params   map[string]int   `json:"params,omitempty"`
	Domains  []string         `json:"domains,omitempty"`
	Inputs   []string         `json:"inputs,omitempty"`
	Faults   []string         `json:"faults,omitempty"`
}

// heading prints what a result is about: the protocol, its sizes, and whatever narrows it.
func (a *app) heading(m model) subject {
	p := m.p
	s := subject{p.Name, p.Variant, p.Config(), p.Weights(), p.Params, p.Domains(), p.PinnedInputs(), p.FaultWords()}
	a.printf("%s: %s\n", p.Title(), p.Sizes())
	if len(s.Inputs) > 0 {
		a.printf("only for the input %s\n", strings.Join(s.Inputs, " and "))
	}
	if len(s.Inputs) > 0 && slices.ContainsFunc(p.Roles, func(r core.Role) bool { return r.Weights != nil && r.Sums.B > 0 }) {
		a.printf("only with the last nodes as the liars\n")
	}
	if len(s.Domains) > 0 {
		a.printf("relative to the Byzantine domain %s\n", strings.Join(s.Domains, " and "))
	}
	a.printf("\n")
	return s
}

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

var colours = map[string]string{
	string(sync.Proved): "32", string(sync.Holds): "32", string(sync.Violated): "1;31", string(sync.Inconclusive): "33",
	markPass: "32", markFail: "31", markVacuous: "33", markOpen: "33",
}

// table prints rows in aligned columns. On a terminal, a cell that is a verdict has its colour.
func (a *app) table(rows [][]string) {
	colour := isTerminal(a.out) && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
	widths := map[int]int{}
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	for _, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			padding := strings.Repeat(" ", widths[i]-utf8.RuneCountInString(cell)+2)
			if code, ok := colours[cell]; ok && colour {
				cell = "\x1b[" + code + "m" + cell + "\x1b[0m"
			}
			line.WriteString(cell + padding)
		}
		a.printf("%s\n", strings.TrimRight(line.String(), " "))
	}
}

const clearLine = "\r\x1b[K"

// spin shows on a terminal that work goes on, once it has taken a while. say changes the text beside
// the spinner, and stop clears the line.
func (a *app) spin(text string) (say func(string), stop func()) {
	if !isTerminal(a.errOut) {
		return func(string) {}, func() {}
	}
	texts, done := make(chan string), make(chan struct{})
	go func() {
		defer close(done)
		var bar *progressbar.ProgressBar
		for late := time.After(500 * time.Millisecond); ; {
			select {
			case <-late:
				bar = progressbar.NewOptions(-1, progressbar.OptionSetWriter(a.errOut), progressbar.OptionSpinnerType(14),
					progressbar.OptionSetDescription(text), progressbar.OptionClearOnFinish())
			case next, open := <-texts:
				text = next
				if bar != nil && open {
					bar.Describe(text)
				} else if bar != nil {
					_ = bar.Finish()                           // nothing depends on the spinner
					_, _ = io.WriteString(a.errOut, clearLine) // Finish leaves the echo of a Ctrl-C
				}
				if !open {
					return
				}
			}
		}
	}()
	return func(text string) { texts <- text }, func() { close(texts); <-done }
}

// showWorlds makes opts report each iteration beside a spinner.
func (a *app) showWorlds(opts *sync.Options) (stop func()) {
	say, stop := a.spin("iteration 1")
	var counts []string
	opts.Progress = func(iteration, worlds int) {
		counts = append(counts[max(len(counts)-3, 0):], fmt.Sprint(worlds))
		say(fmt.Sprintf("iteration %d; worlds before it: %s", iteration+1, strings.Join(counts, ", ")))
	}
	return stop
}

var plainWord = regexp.MustCompile(`^[\w=,.:-][\w=,.:#-]*$`)

// shellLine quotes words so that a shell reads them back.
func shellLine(words []string) string {
	return strings.Join(lo.Map(words, func(word string, _ int) string {
		if plainWord.MatchString(word) {
			return word
		}
		return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}), " ")
}

func indent(text, by string) string {
	return by + strings.ReplaceAll(strings.TrimRight(text, "\n"), "\n", "\n"+by) + "\n"
}
