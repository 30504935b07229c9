plot.fvicm <- function(x, which = names(x$curves), ..., scale = "link", full_range = FALSE, level = 0.95) {
  panels <- if (is.null(x$panels)) lapply(x$curves, plain_panel) else x$panels
  if (scale != "link" || full_range || level != 0.95) {
    options <- list(scale = scale, full_range = full_range, alpha = 1 - level)
    panels <- ask_about(x, "panels", options = options)
  }
  if (anyNA(names(panels[which]))) stop("which must be among ", toString(names(panels)), ".", call. = FALSE)
  if (length(which) > 1) {
    previous <- graphics::par(mfrow = c(ceiling(length(which) / 3), min(length(which), 3)))
    on.exit(graphics::par(previous))
  }
  for (panel in panels[which]) draw_panel(panel, list(...))
  invisible(x$curves[which])
}

# A fit saved by the first release has only its curves.
plain_panel <- function(curve) {
  list(table = transform(curve, x = curve$index), xlabel = "index", ylabel = "curve", is_ratio = FALSE)
}

wrap <- function(text, width = 45) paste(strwrap(text, width), collapse = "\n")

draw_panel <- function(panel, extra) {
  table <- panel$table
  frame <- list(
    x = range(table$x), y = range(table$lower, table$upper, panel$no_effect, finite = TRUE), type = "n",
    main = panel$title, font.main = 1, xlab = wrap(panel$xlabel), ylab = wrap(panel$ylabel),
    log = if (panel$is_ratio) "y" else "", xaxt = if (nrow(table) == 1) "n" else "s", mgp = c(2.2, 0.7, 0)
  )
  frame[names(extra)] <- extra
  do.call(graphics::plot, frame)
  if (nrow(table) <= 2) {
    graphics::segments(table$x, table$lower, y1 = table$upper)
    graphics::points(table$x, table$estimate, pch = 19)
  } else {
    graphics::polygon(c(table$x, rev(table$x)), c(table$lower, rev(table$upper)), col = "grey85", border = NA)
    has_marks <- length(panel$marks) > 0
    graphics::lines(table$x, table$estimate, lwd = 2 - has_marks, lty = 1 + has_marks)
    if (has_marks) {
      marked <- lapply(table, function(values) stats::approx(table$x, values, panel$marks, rule = 2)$y)
      graphics::segments(marked$x, marked$lower, y1 = marked$upper)
      graphics::points(marked$x, marked$estimate, pch = 19)
    } else if (length(panel$rug) > 0) {
      graphics::rug(panel$rug, col = "grey40", quiet = TRUE)
    }
  }
  if (!is.null(panel$no_effect)) graphics::abline(h = panel$no_effect, lty = 3)
}
