package cli

import (
	"bytes"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf16"

	"github.com/spf13/cobra"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/textfile"
	"github.com/lockstep/lockstep/protocols/cli/internal/viewer"
)

var renderers = map[string]func(bigstep.Counterexample) ([]byte, error){
	"html": viewer.Page, "mermaid": viewer.Mermaid, "itf": viewer.ITF,
}

const maxMermaid = 50_000

func (a *app) view() *cobra.Command {
	cmd := &cobra.Command{
		Use: "view FILE", Short: "Turn a trace into an offline page, a Mermaid diagram or an ITF file", Args: oneArg("a trace file"),
		Example: a.examples("view bug.json -o bug.html", "view bug.json -o rounds.html --matrix", "view bug.json --format mermaid", "view bug.json -o bug.itf.json"),
	}
	output := cmd.Flags().StringP("output", "o", "", "write to `PAGE` (default: standard output)")
	format := cmd.Flags().String("format", "", "html, mermaid or itf (default: mermaid for -o *.mmd or *.md, itf for *.itf.json, and else html)")
	matrix := cmd.Flags().Bool("matrix", false, "make the page a table of rounds by nodes, with what each sent, heard and suspected")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		name := strings.ToLower(strings.TrimSpace(*output))
		markdown := filepath.Ext(name) == ".md" || filepath.Ext(name) == ".markdown"
		switch ext := filepath.Ext(name); {
		case *format != "":
		case ext == ".mmd" || ext == ".mermaid" || markdown:
			*format = "mermaid"
		case strings.HasSuffix(name, ".itf.json") || ext == ".itf":
			*format = "itf"
		default:
			*format = "html"
			if !slices.Contains([]string{"", ".html", ".htm"}, ext) {
				a.warnf("%s gets an HTML page, though its name does not say so; --format chooses another.\n", *output)
			}
		}
		render, known := renderers[*format]
		switch {
		case !known:
			return core.Unknown("format", *format, slices.Sorted(maps.Keys(renderers)))
		case *matrix && *format != "html":
			return fmt.Errorf("--matrix makes an HTML page, and cannot make %s", *format)
		case *output == "" && (a.json || *format == "html" && isTerminal(a.out)):
			return fmt.Errorf("name the file to write, as in: %s view %s -o run.html", a.name, args[0])
		}
		if err := refuseOverwrite(args[0], *output); err != nil {
			return err
		}
		t, err := a.loadTrace(args[0])
		if err != nil {
			return err
		}
		r, err := adequacy.Replay(t)
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		if r.Differs != nil {
			a.warnf("The protocol no longer gives this trace, so the view shows how it now runs on the same deliveries. The first difference:\n  %v\n", r.Differs)
		}
		if *matrix {
			render = viewer.Matrix
		}
		data, err := render(core.Open(r))
		if err != nil {
			return err
		}
		if length := len(utf16.Encode([]rune(string(data[:min(len(data), 4*maxMermaid)])))); *format == "mermaid" && length > maxMermaid {
			a.warnf("Mermaid refuses a text of over %d characters unless its maxTextSize is raised, and this is longer; an HTML page has no such limit.\n", maxMermaid)
		}
		if markdown && *format == "mermaid" {
			data = fmt.Appendf(nil, "```mermaid\n%s\n```\n", bytes.TrimRight(data, "\n"))
		}
		a.release()
		if *output == "" {
			_, err := a.out.Write(data)
			return err
		}
		if err := textfile.Write(*output, data); err != nil {
			return err
		}
		a.printf("Wrote %s.\n", *output)
		return finish(a, map[string]string{"file": *output, "format": *format}, nil)
	}
	return cmd
}
