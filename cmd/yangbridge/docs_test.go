package main

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	// cliCommand finds the arguments of yangbridge in lines for a shell.
	cliCommand = regexp.MustCompile(`(?m)(?:^ *|^\$ |[|(] *|^sudo -u \w+ |^go run \./cmd/)yangbridge ((?:"[^"\n]*"|'[^'\n]*'|[^|)>#\n])+)`)
	cliBlock   = regexp.MustCompile("(?ms)^```(?:sh|console)\n(.*?)^```")
	cliMention = regexp.MustCompile("`yangbridge ([^`]+)`")
)

// cliParseAll checks the flags and arguments of each command in a script, and returns their number.
func cliParseAll(t *testing.T, script string) int {
	t.Helper()
	commands := cliCommand.FindAllStringSubmatch(strings.ReplaceAll(script, "\\\n", ""), -1)
	for _, m := range commands {
		cmd, args, err := newRootCommand().Find(cliWords(m[1]))
		if err == nil {
			err = cmd.ParseFlags(args)
		}
		if err == nil {
			err = cmd.ValidateArgs(cmd.Flags().Args())
		}
		if err != nil {
			t.Errorf("%s: %v", m[0], err)
		}
	}
	return len(commands)
}

func TestTheManualsCommandsParse(t *testing.T) {
	t.Parallel()
	pages, _ := filepath.Glob("../../docs/*.md")
	commands, mentions := 0, 0
	for _, page := range append(pages, "../../README.md") {
		t.Run(filepath.Base(page), func(t *testing.T) {
			text := cliRead(t, page)
			for _, m := range cliBlock.FindAllStringSubmatch(text, -1) {
				commands += cliParseAll(t, m[1])
			}
			// Within a sentence a command has placeholders, or no values, so only its names can be checked.
			for _, m := range cliMention.FindAllStringSubmatch(text, -1) {
				mentions++
				words := cliWords(m[1])
				cmd, _, err := newRootCommand().Find(words[:1])
				if err != nil {
					t.Errorf("%s: %v", m[0], err)
					continue
				}
				for _, word := range words {
					if name, isFlag := strings.CutPrefix(word, "--"); isFlag && cmd.Flag(name) == nil {
						t.Errorf("%s: there is no flag %s", m[0], word)
					}
				}
			}
		})
	}
	if commands == 0 || mentions == 0 {
		t.Errorf("found %d commands in blocks, and %d in sentences", commands, mentions)
	}
}
