package export

func (e *exporter) behaviours() (int, error) { return 0, nil }
