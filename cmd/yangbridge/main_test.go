package main

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func TestBadUsageExits2(t *testing.T) {
	t.Parallel()
	g := startGateway(t, "", "")
	for line, cause := range map[string]string{
		"subscribe now":                           `subscribe takes only flags, not "now"`,
		"subscribe --colour":                      "unknown flag: --colour",
		"subscribe --format yaml":                 "give one of text, json, xml",
		"subscribe --since yesterday":             "neither a duration",
		"subscribe --since 2026-01-05T10:00:00":   "no time zone",
		"subscribe --since 1h --after-sequence 0": "give --since or --after-sequence, not both",
		"subscribe --xpath /a --filter b":         "give --xpath or --filter, not both",
		"subscribe --xpath=":                      "it is empty",
		"subscribe --count 0":                     "from 1 up",
		"subscribe --after-sequence -1":           "give a sequence number",
		"subscribe --dscp 64":                     "0 to 63",
		"subscribe --device a@b":                  "holds '@'",
		"subscribe --period 15ms":                 "in steps of 10ms",
		"subscribe --period 1s --on-change":       "give --period or --on-change, not both",
		"subscribe --period 1s --since 1h":        "--since is for events, and --period is for state",
		"subscribe --on-change --stream a":        "--stream is for events, and --on-change is for state",
		"subscribe --period 1s --dampening 1s":    "--dampening needs --on-change",
		"subscribe --anchor-time now":             "--anchor-time needs --period",
		"subscribe --on-change --exclude create,": "any of create, delete",
		"reset 1":                         "the name of one of its receivers",
		"reset a 1":                       "is not a subscription's id",
		"publish":                         "name at least one file",
		"publish --max-event-size 2GiB -": "up to 1GiB",
		"status --format xml":             "give one of text, json",
		"status --insecure --tls":         "does not go with TLS",
		"status --cert a.pem":             "--cert and --key go together",
		"status --password x":             "needs --username",
		"subscribe --stream=":             "--stream is empty",
		"publish --stream= -":             "--stream is empty",
		"status --ca=":                    "--ca is empty",
		"kill":                            "give the id of one subscription",
		"kill 4294967296":                 "is not a subscription's id",
	} {
		args := strings.Fields(line)
		p := g.run(args[0], args[1:]...).exits(2, cause, "Run 'yangbridge "+args[0]+" --help'")
		if stderr := p.stderr.String(); !strings.HasPrefix(stderr, "yangbridge: ") || strings.Count(stderr, "\n") != 2 || p.stdout.String() != "" {
			t.Errorf("%s printed more than one error and a pointer:\n%s%s", line, p.stdout, stderr)
		}
	}
	cli(t, "subscrib").exits(2, "Did you mean", "subscribe")
	cli(t, "help", "subscrib").exits(2, "unknown command", "Did you mean")
	cli(t, "help", "subscribe").prints(cli(t, "subscribe", "--help").exits(0).stdout.String())
	cli(t, "convert", "--yang-path=", "-").exits(2, "--yang-path is empty")
	cli(t, "convert", "--to", "yaml", "-").exits(2, "give one of json, xml, cbor, gnmi")
	cli(t, "completion", "csh").exits(2, "name one shell")
	cli(t, "demo", "--duration", "0s").exits(2, "above zero")
}

func TestVersionAndCompletion(t *testing.T) {
	t.Parallel()
	out := cli(t, "version").exits(0).stdout.String()
	if !regexp.MustCompile(`^yangbridge \S+ \(go\S+ \w+/\w+\)\n$`).MatchString(out) {
		t.Errorf("version printed %q", out)
	}
	cli(t, "--version").prints(out)
	for _, shell := range []string{"bash", "zsh", "fish", "powershell"} {
		cli(t, "completion", shell).exits(0).stdout.await(t, shell+" completion (V2 )?for yangbridge")
	}
	cli(t, "__complete", "convert", "--to", "").exits(0).stdout.await(t, "^json\nxml\ncbor\ngnmi\n")
}

// cliWords splits a command line as a shell does, as far as the examples need it.
func cliWords(line string) []string {
	words := regexp.MustCompile(`"[^"]*"|'[^']*'|\S+`).FindAllString(line, -1)
	for i, word := range words {
		if word[0] == '"' || word[0] == '\'' {
			words[i] = word[1 : len(word)-1]
		}
	}
	return words
}

func TestEveryCommandHasExamplesThatParse(t *testing.T) {
	t.Parallel()
	for _, cmd := range append(newRootCommand().Commands(), newRootCommand()) {
		if cliParseAll(t, cmd.Example) == 0 {
			t.Errorf("%s has no example", cmd.Name())
		}
	}
}

func TestDocsListEveryCommandAndFlag(t *testing.T) {
	t.Parallel()
	documented := map[string][]string{}
	for _, section := range strings.Split(cliRead(t, "../../docs/cli.md"), "\n## ")[1:] {
		title, body, _ := strings.Cut(section, "\n")
		documented[title] = nil
		for _, m := range regexp.MustCompile("(?m)^\\| `--([a-z-]+)").FindAllStringSubmatch(body, -1) {
			documented[title] = append(documented[title], m[1])
		}
	}
	flagsOf := func(cmd *cobra.Command) (names []string) {
		cmd.Flags().VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
		return slices.Sorted(slices.Values(names))
	}
	for _, cmd := range newRootCommand().Commands() {
		listed, ok := documented[cmd.Name()]
		if delete(documented, cmd.Name()); !ok {
			t.Errorf("docs/cli.md has no section for %s", cmd.Name())
		}
		if cmd.Flag("address") != nil {
			listed = append(listed, documented["Reaching a gateway"]...)
		}
		if slices.Sort(listed); !slices.Equal(listed, flagsOf(cmd)) {
			t.Errorf("docs/cli.md gives %s the flags %q, but it has %q", cmd.Name(), listed, flagsOf(cmd))
		}
	}
	for title := range documented {
		if title == strings.ToLower(title) {
			t.Errorf("docs/cli.md has a section for %s, which is no command", title)
		}
	}
}

func TestDocsShowWhatCommandsPrint(t *testing.T) {
	t.Parallel()
	g := startGateway(t, "", "")
	g.run("publish", cliSample("events.jsonl")).exits(0)
	runs := regexp.MustCompile("(?m)^\\$ yangbridge (.*)\n((?:[^$`].*\n)*)").FindAllStringSubmatch(cliRead(t, "../../docs/cli.md"), -1)
	if len(runs) == 0 {
		t.Fatal("docs/cli.md shows no runs")
	}
	for _, m := range runs {
		args := cliWords(m[1])
		for i, arg := range args {
			if _, err := os.Stat("../../" + arg); err == nil && strings.Contains(arg, "/") {
				args[i] = "../../" + arg
			}
		}
		if args[0] != "convert" {
			args = append(args, "--address", g.address)
		}
		p := cli(t, args...).exits(0)
		cliEqual(t, p.stdout.String()+p.stderr.String(), m[2])
	}
}
