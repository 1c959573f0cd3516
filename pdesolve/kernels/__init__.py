"""The compiled loops. They see arrays, know no finance, and take up to three axes and three-point stencils."""
