// Render lints a chart with Helm's library and prints its manifests. It is a module of its own, so that Helm and
// Kubernetes stay out of Picket's dependencies.
//
//	render <chart folder> <release> [name=value ...]
//
// Any warning of the linter fails it, and so does a field that Kubernetes does not know.
package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"helm.sh/helm/v4/pkg/chart/common"
	"helm.sh/helm/v4/pkg/chart/common/util"
	"helm.sh/helm/v4/pkg/chart/v2/lint"
	"helm.sh/helm/v4/pkg/chart/v2/lint/support"
	"helm.sh/helm/v4/pkg/chart/v2/loader"
	"helm.sh/helm/v4/pkg/engine"
	"helm.sh/helm/v4/pkg/strvals"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/util/yaml"
	"k8s.io/client-go/kubernetes/scheme"
)

const (
	namespace = "default"
	// kubernetes is the oldest version that the chart accepts.
	kubernetes = "1.30.0"
)

func main() {
	if len(os.Args) < 3 {
		fmt.Fprintln(os.Stderr, "usage: render <chart folder> <release> [name=value ...]")
		os.Exit(2)
	}
	if err := run(os.Args[1], os.Args[2], os.Args[3:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(folder, release string, settings []string) error {
	values := common.Values{}
	for _, setting := range settings {
		if err := strvals.ParseInto(setting, values); err != nil {
			return err
		}
	}
	version, err := common.ParseKubeVersion(kubernetes)
	if err != nil {
		return err
	}
	files, err := render(folder, release, values, version)
	if err != nil {
		return err
	}
	for _, message := range lint.RunAll(folder, values, namespace, lint.WithKubeVersion(version)).Messages {
		if message.Severity >= support.WarningSev {
			return message
		}
	}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if err := emit(files[name]); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

func render(folder, release string, values common.Values, version *common.KubeVersion) (map[string]string, error) {
	chart, err := loader.Load(folder)
	if err != nil {
		return nil, err
	}
	capabilities := common.DefaultCapabilities.Copy()
	capabilities.KubeVersion = *version
	context, err := util.ToRenderValues(chart, values, common.ReleaseOptions{Name: release, Namespace: namespace, IsInstall: true}, capabilities)
	if err != nil {
		return nil, err
	}
	return engine.Render(chart, context)
}

// emit prints each manifest of a file, once it has been decoded into the type that Kubernetes has for it.
func emit(file string) error {
	strict := serializer.NewCodecFactory(scheme.Scheme, serializer.EnableStrict).UniversalDeserializer()
	for reader := yaml.NewYAMLReader(bufio.NewReader(strings.NewReader(file))); ; {
		manifest, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if strings.TrimSpace(string(manifest)) == "" {
			continue
		}
		if _, _, err := strict.Decode(manifest, nil, nil); err != nil {
			return err
		}
		fmt.Printf("---\n%s\n", manifest)
	}
}
