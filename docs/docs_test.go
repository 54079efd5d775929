// Package docs_test keeps the manual true. It follows each page as a reader would, in a module of its own:
//
//   - a block that opens with "go FILE" is saved as FILE;
//   - a block that opens with "diff FILE" is applied to FILE;
//   - in a "console" block each "$ command" is run, and must print the lines below it. There "…" stands
//     for any text within a line, or on a line of its own for any lines.
package docs_test

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/internal/dev/solver"
	_ "github.com/lockstep/lockstep/protocols"     // the pages run these two, so a change to them must void a cached result
	_ "github.com/lockstep/lockstep/protocols/cli" // of this test
)

const module = "github.com/lockstep/lockstep"

var fence = regexp.MustCompile("(?ms)^```(\\w+) ?([\\w./]*)\n(.*?)^```$")

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(data)
}

func pages(t *testing.T) []string {
	t.Helper()
	names, err := filepath.Glob("*.md")
	require.NoError(t, err)
	require.NotEmpty(t, names)
	return append(names, "../README.md")
}

// A reader has a module that requires this checkout, and the command on PATH.
type reader struct {
	*testing.T
	root, bin, dir string
}

func (r reader) write(name, text string) {
	path := filepath.Join(r.dir, name)
	require.NoError(r, os.MkdirAll(filepath.Dir(path), 0o700))
	require.NoError(r, os.WriteFile(path, []byte(text), 0o600))
}

// start takes the checkout's own requirements, so that nothing needs to be downloaded.
func (r reader) start() {
	requirements := strings.Replace(read(r.T, "../go.mod"), module, "example.com/ratify", 1)
	r.write("go.mod", requirements+"\nrequire "+module+" v0.0.0\nreplace "+module+" => "+strconv.Quote(r.root)+"\n")
	r.write("go.sum", read(r.T, "../go.sum"))
}

// patch applies hunks that are parted by lines of "@@".
func (r reader) patch(name, diff string) {
	text := read(r.T, filepath.Join(r.dir, name))
	for hunk := range strings.SplitSeq(diff, "@@\n") {
		var before, after string
		for line := range strings.Lines(hunk) {
			rest := line[min(1, len(line)-1):]
			if line[0] != '+' {
				before += rest
			}
			if line[0] != '-' {
				after += rest
			}
		}
		require.Equal(r, 1, strings.Count(text, before), "%s must have this once:\n%s", name, before)
		text = strings.Replace(text, before, after, 1)
	}
	r.write(name, text)
}

func (r reader) run(transcript string) {
	for _, entry := range strings.Split("\n"+strings.TrimSuffix(transcript, "\n"), "\n$ ")[1:] {
		command, want, _ := strings.Cut(entry+"\n", "\n")
		cmd := exec.CommandContext(r.Context(), "sh", "-c", command)
		if cmd.Dir = r.dir; strings.Contains(command, "./cmd/lockstep") {
			cmd.Dir = r.root
		}
		cmd.Env = append(cmd.Environ(), "PATH="+r.bin+string(os.PathListSeparator)+os.Getenv("PATH"))
		got, _ := cmd.CombinedOutput() // many of them are meant to fail, and the output shows which
		if !matches(want, string(got)) {
			r.Errorf("$ %s\n%s\nbut the page says:\n%s", command, got, want)
		}
	}
}

func matches(want, got string) bool {
	pattern := regexp.MustCompile(`(?m)^ *…\n`).ReplaceAllLiteralString(regexp.QuoteMeta(want), `(.*\n)*`)
	pattern = strings.ReplaceAll(pattern, "…", ".*")
	return regexp.MustCompile(`\A` + pattern + `\z`).MatchString(regexp.MustCompile(`(?m)[ \t]+$`).ReplaceAllString(got, ""))
}

func TestOnlyAnEllipsisMatchesOtherText(t *testing.T) {
	require.True(t, matches("a … c\n…\nz\n", "a b c\nx\ny\nz\n"))
	require.False(t, matches("a … c\n", "a b\n c\n"))
	require.False(t, matches("holds.\n", "holds!\n"))
	require.False(t, matches("holds\n", "holds\nexit status 1\n"))
}

func TestEachPageWorksAsWritten(t *testing.T) {
	seeded.OnlyInCI(t)
	root, err := filepath.Abs("..")
	require.NoError(t, err)
	bin := t.TempDir()
	out, err := exec.CommandContext(t.Context(), "go", "build", "-o", bin, "../cmd/lockstep").CombinedOutput()
	require.NoError(t, err, "%s", out)

	for _, page := range pages(t) {
		t.Run(filepath.Base(page), func(t *testing.T) {
			t.Parallel()
			r := reader{t, root, bin, t.TempDir()}
			r.start()
			skipped := false
			for _, block := range fence.FindAllStringSubmatch(read(t, page), -1) {
				switch kind, name, text := block[1], block[2], block[3]; {
				case kind == "go" && name != "":
					r.write(name, text)
				case kind == "diff":
					r.patch(name, text)
				case kind == "console" && strings.Contains(text, " prove ") && !solver.Installed(t, "z3"):
					skipped = true
				case kind == "console":
					r.run(text)
				}
			}
			r.run("$ gofmt -l .\n")
			if skipped {
				t.Skip("its proofs need z3")
			}
		})
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	link, heading := regexp.MustCompile(`\]\(([^):#]*)#?([^):]*)\)`), regexp.MustCompile(`(?m)^#+ (.*)$`)
	for _, page := range pages(t) {
		prose := regexp.MustCompile("`[^`\n]*`").ReplaceAllString(fence.ReplaceAllString(read(t, page), ""), "")
		for _, m := range link.FindAllStringSubmatch(prose, -1) {
			target := page
			if m[1] != "" {
				target = filepath.Join(filepath.Dir(page), m[1])
			}
			_, err := os.Stat(target)
			require.NoError(t, err, "in %s", page)
			if m[2] != "" {
				var anchors []string
				for _, h := range heading.FindAllStringSubmatch(read(t, target), -1) {
					anchors = append(anchors, strings.ToLower(strings.ReplaceAll(h[1], " ", "-")))
				}
				require.Contains(t, anchors, m[2], "in %s", page)
			}
		}
	}
}

func TestEachRowOfThePapersNamesATestThatExists(t *testing.T) {
	var source strings.Builder
	require.NoError(t, filepath.WalkDir("..", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, "_test.go") {
			source.WriteString(read(t, path))
		}
		return err
	}))
	rows := regexp.MustCompile(`(?m)^\| .+ \| .+ \| (.*) \|$`).FindAllStringSubmatch(read(t, "papers.md"), -1)
	require.NotEmpty(t, rows)
	for _, row := range rows {
		for name := range strings.SplitSeq(row[1], ", ") {
			require.True(t, name == "test" || strings.Contains(source.String(), "func "+strings.Trim(name, "`")+"("), row[0])
		}
	}
}
