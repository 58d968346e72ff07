package xpath

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/yangbridge/yangbridge/internal/testenv"
	"github.com/yangbridge/yangbridge/snmodel"
)

// eachElement visits trees in document order.
func eachElement(trees []snmodel.Node, visit func(*snmodel.Node)) {
	for i := range trees {
		visit(&trees[i])
		eachElement(trees[i].Children, visit)
	}
}

// xmllint says which elements are in the result, above it or below it. XML has one top element.
func TestSelectionAgreesWithXmllint(t *testing.T) {
	xmllint := testenv.Program(t, "xmllint")
	file := filepath.Join(t.TempDir(), "document.xml")
	partial := 0
	for seed := range uint64(*documents / 5) {
		g := &generator{Rand: rand.New(rand.NewPCG(seed, 8641))}
		root := moduleA.Container("", g.element(moduleA, 0))
		var xml, script strings.Builder
		writeXML(&xml, &root.Children[0])
		if err := os.WriteFile(file, []byte(xml.String()), 0o600); err != nil {
			t.Fatal(err)
		}
		position := map[*snmodel.Def]int{}
		eachElement(root.Children, func(n *snmodel.Node) { position[n.Def] = len(position) + 1 })
		script.WriteString("setns a=urn:a b=urn:b p=urn:b\n")
		var asked []question
		for len(asked) < 400 {
			e := g.nodes(1 + g.IntN(2))
			ours, theirs := inheritingName.ReplaceAllString(e, "$1"), inheritingName.ReplaceAllString(e, parentModuleTest)
			if len(theirs) > 140 {
				continue
			}
			p, _ := Compile(ours, generatedBindings, 64)
			selected, err := p.Select(&root, nil, ample)
			if err != nil {
				t.Fatal(ours, err)
			}
			all, count := fmt.Sprintf("(%s)/ancestor::*|(%[1]s)/descendant-or-self::*", theirs), 0
			eachElement(selected, func(*snmodel.Node) { count++ })
			asked = append(asked, question{ours, fmt.Sprintf("count(%s)=%d", all, count)})
			if count > 0 && count < len(position) {
				partial++
				eachElement(selected, func(n *snmodel.Node) {
					asked = append(asked, question{ours, fmt.Sprintf("count(%s|(//*)[%d])=%d", all, position[n.Def], count)})
				})
			}
		}
		for _, q := range asked {
			script.WriteString("xpath " + q.text + "\n")
		}
		cmd := exec.CommandContext(t.Context(), xmllint, "--nonet", "--shell", file)
		cmd.Stdin = strings.NewReader(script.String())
		output, err := cmd.Output()
		answers := strings.Split(string(output), "Object is ")[1:]
		if err != nil || len(answers) != len(asked) {
			t.Fatalf("seed %d: xmllint gave %d answers to %d questions: %v", seed, len(answers), len(asked), err)
		}
		for i, q := range asked {
			if !strings.HasPrefix(answers[i], "a Boolean : true") {
				t.Fatalf("seed %d: xmllint denies %s of %s", seed, q.text, xml.String())
			}
		}
	}
	if t.Logf("%d selections were neither empty nor everything", partial); partial < *documents {
		t.Error("that is too few to show much")
	}
}

func TestOtherTopsMakeNoDifference(t *testing.T) {
	narrowed := 0
	for seed := range uint64(*documents) {
		g := &generator{Rand: rand.New(rand.NewPCG(seed, 6241))}
		root := moduleA.Container("", g.element(moduleA, 0), g.element(moduleB, 0), g.element(moduleA, 0))
		for range expressionsPerDocument {
			text := inheritingName.ReplaceAllString(g.nodes(1+g.IntN(2)), "$1")
			if g.IntN(2) == 0 {
				text = "/" + g.name() + pick(g, "[", "[not") + "(" + text + ")]"
			}
			p, _ := Compile(text, generatedBindings, 64)
			tops, known := p.Tops()
			if !known {
				continue
			}
			fewer := moduleA.Container("", slices.DeleteFunc(slices.Clone(root.Children), func(n snmodel.Node) bool { return !slices.Contains(tops, n.Name) })...)
			var want, got snmodel.Node
			want.Children, _ = p.Select(&root, nil, ample)
			if got.Children, _ = p.Select(&fewer, nil, ample); !got.Equal(&want) {
				t.Fatalf("seed %d: %s needs more than %q", seed, text, tops)
			}
			if len(want.Children) > 0 && len(fewer.Children) < len(root.Children) {
				narrowed++
			}
		}
	}
	if narrowed < *documents/2 {
		t.Errorf("only %d expressions showed anything", narrowed)
	}
}
