"""The generators under comparison. Each module has `build(task) -> Built`."""
