plot_slopes <- function(object, curves = NULL, per = "iqr", scale = "link", level = 0.95) {
  check_fit(object)
  options <- list(curves = curves, per = per, scale = scale, alpha = 1 - level)
  forests <- ask_python("forests", state = object$state, options = options)
  exposures <- function(forest) utils::head(row.names(forest$table), -1)
  names <- unique(unlist(lapply(forests, exposures)))
  labels <- c(names, "All together")
  rows <- c(seq_along(names), length(names) + 1.5)
  previous <- graphics::par(c("mfrow", "cex", "mar", "omi"))
  on.exit(graphics::par(previous))
  columns <- min(length(forests), 3)
  graphics::par(mfrow = c(ceiling(length(forests) / 3), columns), mar = c(4.6, 0.6, 3, 0.8))
  # Shrink the names until each has its row, and all leave most of the width to the panels.
  room <- graphics::par("pin")[2] / (max(rows) + 1) / graphics::par("csi")
  widest <- max(graphics::strwidth(labels, "inches"))
  size <- min(1, room, 0.4 * graphics::par("din")[1] / widest)
  graphics::par(omi = c(0, size * widest + 0.2, 0, 0))
  for (number in seq_along(forests)) {
    forest <- forests[[number]]
    table <- forest$table
    y <- c(match(exposures(forest), names), max(rows))
    graphics::plot(
      table$estimate, y, xlim = range(table, as.numeric(forest$is_ratio), finite = TRUE), ylim = c(max(rows) + 0.5, 0.5),
      log = if (forest$is_ratio) "x" else "", pch = c(rep(19, length(y) - 1), 18), yaxt = "n", ylab = "", xlab = "",
      main = wrap(forest$title, 30), font.main = 1, cex.main = 1
    )
    graphics::title(xlab = wrap(forest$xlabel, 30), line = 3.4)
    graphics::segments(table$lower, y, table$upper)
    graphics::abline(v = as.numeric(forest$is_ratio), lty = 3)
    if ((number - 1) %% columns == 0) graphics::mtext(labels, 2, 0.5, at = rows, las = 1, cex = size * graphics::par("cex"))
  }
  invisible(lapply(forests, `[[`, "table"))
}

plot_mixture_effect <- function(object, curve = NULL, scale = "link", level = 0.95) {
  check_fit(object)
  options <- list(curve = curve, scale = scale, alpha = 1 - level)
  paths <- ask_python("paths", state = object$state, data = rows_for(object, mixture_rows, 1:19 / 20), options = options)
  limits <- range(unlist(lapply(paths$tables, `[`, c("lower", "upper"))), finite = TRUE)
  graphics::plot(
    c(5, 95), limits, type = "n", log = if (paths$is_ratio) "y" else "", main = paths$title, font.main = 1,
    cex.main = 1, xlab = paths$xlabel, ylab = wrap(paths$ylabel, 45), mgp = c(2.2, 0.7, 0)
  )
  styles <- seq_along(paths$tables)
  colours <- grDevices::hcl.colors(max(styles), "Dark 3")
  for (number in styles) {
    table <- paths$tables[[number]]
    x <- table$percentile
    shade <- grDevices::adjustcolor(colours[number], 0.15)
    graphics::polygon(c(x, rev(x)), c(table$lower, rev(table$upper)), col = shade, border = NA)
    graphics::lines(x, table$estimate, col = colours[number], lty = number, lwd = 2)
  }
  graphics::abline(h = as.numeric(paths$is_ratio), lty = 3)
  if (max(styles) > 1) graphics::legend("top", names(paths$tables), col = colours, lty = styles, lwd = 2, bty = "n")
  invisible(paths$tables)
}
