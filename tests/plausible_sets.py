"""Seeded parameter sets that a user might well try, for each notebook but the portfolio's.

    python tests/plausible_sets.py NAME > sets.json
    ruinlab sweep NAME --sets sets.json --out FOLDER

Every set meets its paper's conditions, so none may stop its notebook. Where a notebook's amounts
and times are all parameters, one set in three has other units of them.
"""

import argparse
import json
import math
import random

import ruinlab as rl

MONEY_UNITS = (0.01, 100, 10_000)
TIME_UNITS = (0.01, 0.1, 12)
UNSIMULATED = {"approximations"}  # notebooks that take no seed


class Draw(random.Random):
    """Numbers and laws of three significant digits."""

    def between(self, low, high, unit=1):
        """Evenly on a logarithmic scale."""
        return short(unit * math.exp(self.uniform(math.log(low), math.log(high))))

    def several(self, low, high, unit=1, most=3):
        return sorted({self.between(low, high, unit) for _ in range(self.randint(1, most))})

    def or_zero(self, value):
        return 0 if self.random() < 0.2 else value

    def units(self):
        """Of money and of time."""
        if self.random() < 1 / 3:
            return self.choice(MONEY_UNITS), self.choice(TIME_UNITS)
        return 1, 1

    def loaded(self, outgo):
        return short(outgo * (1 + self.between(0.05, 1.5)))

    def exponential(self, mean):
        return f"Exponential({short(1 / mean)})"

    def erlang(self, mean):
        shape = self.randint(2, 4)
        return f"Erlang({shape}, {short(shape / mean)})"

    def mixed(self, mean):
        share = self.choice([0.1, 0.25, 0.5])
        ratio = self.between(2, 8)
        slow = (share + (1 - share) / ratio) / mean
        return f"ExponentialMix([{share}, {1 - share}], [{short(slow)}, {short(slow * ratio)}])"

    def summed(self, mean):
        slow = short(1.5 / mean)
        return f"ExponentialMix([2, -1], [{slow}, {2 * slow}])"

    def erlangs(self, mean, ratio=1):
        rate = short(2 / mean)
        return f"Mixture([0.5, 0.5], [Erlang(1, {rate}), Erlang(3, {short(rate * ratio)})])"

    def gamma(self, mean):
        shape = self.between(1.2, 5)
        return f"gamma({shape}, 0, {short(mean / shape)})"

    def flat(self, mean):
        return f"uniform(0, {short(2 * mean)})"

    def pareto(self, mean):
        shape = self.between(2.5, 6)
        return f"lomax({shape}, 0, {short(mean * (shape - 1))})"

    def lognormal(self, mean):
        sigma = self.between(0.6, 1.4)
        return f"lognorm({sigma}, 0, {short(mean * math.exp(-(sigma**2) / 2))})"

    def weibull(self, mean):
        shape = self.between(0.4, 0.8)
        return f"weibull_min({shape}, 0, {short(mean / math.gamma(1 + 1 / shape))})"

    def combination(self, mean):
        return self.choice([self.exponential, self.mixed, self.summed])(mean)

    def rational(self, mean):
        return self.choice([self.exponential, self.mixed, self.summed, self.erlang])(mean)

    def heavy(self, mean):
        return self.choice([self.pareto, self.lognormal, self.weibull])(mean)

    def any_law(self, mean):
        return self.choice([self.rational, self.gamma, self.flat, self.heavy])(mean)


def short(number):
    return float(f"{number:.3g}")


def outgo(waits, usual, severe, decay):
    """The mean claims per unit of time, where they depend on the wait."""
    waits, usual, severe = map(rl.law, (waits, usual, severe))
    mild = float(waits.transform(decay))
    return (mild * usual.mean() + (1 - mild) * severe.mean()) / waits.mean()


def poisson(draw):
    """A mean claim, a rate of claims, and the parameters that go with them."""
    money, time = draw.units()
    mean = draw.between(0.3, 3, money)
    rate = draw.between(0.5, 5, 1 / time)
    return mean, rate, {"premium": draw.loaded(mean * rate), "rate": rate}


def tour(draw):
    mean, rate, values = poisson(draw)
    return values | {
        "claims": draw.any_law(mean),
        "surplus": draw.or_zero(draw.between(0.5, 15, mean)),
        "horizon": draw.between(1, 50, 1 / rate),
    }


def approximations(draw):
    money, _ = draw.units()
    mean = draw.between(0.3, 3, money)
    shape = draw.between(3.3, 8)
    pareto = f"lomax({shape}, 0, {short(mean * (shape - 1))})"
    return {
        "light_claims": draw.choice([draw.rational, draw.gamma, draw.flat])(mean),
        "heavy_claims": draw.choice([pareto, draw.lognormal(mean), draw.weibull(mean)]),
        "loading": draw.between(0.02, 1.5),
        "target": draw.between(1e-4, 0.1),
    }


def beyond_the_papers(draw):
    money, _ = draw.units()
    mean = draw.between(0.3, 3, money)
    rate = draw.between(1, 30)
    spread = mean * math.sqrt(rate)  # about that of a year's claims
    return {
        "claims": draw.any_law(mean),
        "rate": rate,
        "loading": draw.between(0.05, 0.6),
        "horizon": draw.choice([1, 2.5, 3, 5, 10]),
        "target": draw.between(0.002, 0.1),
        "volatility": draw.or_zero(draw.between(0.1, 1.5, spread)),
        "credit_rate": draw.or_zero(draw.between(0.005, 0.1)),
        "threshold": draw.or_zero(draw.between(1, 8, spread)),
        "dividend_share": draw.between(0.02, 0.4),
        "rate_spread": draw.between(0.05, 0.6),
        "spell": draw.between(0.5, 10),
    }


def albrecher2011_exponential_gaps(draw):
    mean, rate, values = poisson(draw)
    return values | {
        "claim_rate": short(1 / mean),
        "observation_rates": draw.several(0.1, 30, rate),
        "time_discount": draw.or_zero(draw.between(0.005, 0.3, rate)),
        "discount": draw.or_zero(draw.between(0.005, 0.3, rate)),
        "deficit_arguments": [-draw.between(0.05, 0.6, 1 / mean), *draw.several(0.1, 3, 1 / mean)],
        "surplus_argument": draw.or_zero(draw.between(0.1, 2, 1 / mean)),
        "lowest_surplus": -draw.between(1, 10, mean),
        "highest_surplus": draw.between(2, 30, mean),
    }


def albrecher2011_erlang_gaps(draw):
    mean, rate, values = poisson(draw)
    return values | {
        "claims": [draw.rational(mean) for _ in range(draw.randint(1, 2))],
        "mean_gap": draw.between(0.3, 12, 1 / rate),
        "discount": draw.or_zero(draw.between(0.001, 0.1, rate)),
        "surpluses": [0, *draw.several(1, 30, mean)],
        "shapes": sorted(draw.sample(range(1, 31), 3)),
        "largest_shape": draw.choice([30, 200, 1000]),
    }


def kocetova2011_heavy_tails(draw):
    return {
        "wait_rate": draw.between(0.5, 8),
        "loading": draw.between(0.05, 1.5),
        "discount": draw.between(0.005, 0.2),
        "first_claims": draw.pareto(draw.between(0.3, 3)),
        "second_claims": draw.heavy(draw.between(0.3, 3)),
        "surplus": draw.or_zero(draw.between(5, 300)),
        "target": draw.between(0.0005, 0.05),
        "largest_surplus": draw.between(300, 30_000),
        "largest_discrete_surplus": draw.randint(200, 2500),
    }


def two_sided(draw):
    money, time = draw.units()
    mean = draw.between(0.5, 4, money)
    wait = draw.between(0.3, 3, time)
    chance = draw.between(0.05, 0.5)
    gain = draw.between(0.1, 0.8, mean)
    laws = [draw.exponential, draw.erlang, draw.gamma, draw.pareto]
    values = {
        "premium": short((draw.loaded((1 - chance) * mean) - chance * gain) / wait),
        "gain_probability": chance,
        "gains": draw.choice([draw.rational, draw.gamma, draw.flat])(gain),
        "waits": [law(wait) for law in draw.sample(laws, draw.randint(1, 2))],
        "max_surplus": draw.between(10, 80, mean),
    }
    return mean, wait, values


def cheung2018_jump_counts(draw):
    mean, _, values = two_sided(draw)
    return values | {"claims": draw.combination(mean)}


def cheung2018_discounted_amounts(draw):
    mean, wait, values = two_sided(draw)
    return values | {
        "mean_claim": mean,
        "claim_discount": draw.between(0.005, 0.1, 1 / wait),
        "gain_discount": draw.between(0.005, 0.1, 1 / wait),
        "max_ruin_surplus": draw.between(30, 400, mean),
    }


def exponential_claims(draw):
    mean, rate, values = poisson(draw)
    return mean, rate, values | {"claim_decay": short(1 / mean)}


def mourdoukoutas2018_classical(draw):
    _, rate, values = exponential_claims(draw)
    return values | {
        "discount": draw.between(0.002, 1, rate),
        "discounts": draw.several(0.002, 1, rate, most=4),
    }


def mourdoukoutas2018_absolute_ruin(draw):
    _, rate, values = exponential_claims(draw)
    return values | {
        "debit_rate": draw.between(0.01, 1, rate),
        "debit_rates": draw.several(0.01, 1, rate),
        "discount": draw.or_zero(draw.between(0.002, 0.2, rate)),
        "discounts": draw.several(0.002, 0.2, rate),
    }


def mourdoukoutas2018_dividends(draw):
    mean, rate, values = exponential_claims(draw)
    return values | {
        "barrier": draw.or_zero(draw.between(2, 60, mean)),
        "discount": draw.between(0.003, 0.1, rate),
        "discounts": draw.several(0.003, 0.1, rate),
        "debit_rate": draw.between(0.02, 0.5, rate),
        "debit_rates": draw.several(0.02, 0.5, rate),
        "surpluses": [-draw.between(0.2, 2, mean), *draw.several(1, 15, mean)],
    }


def woo2010_penalties(draw):
    money, time = draw.units()
    wait = draw.between(0.5, 2, time)
    model = {
        "waits": draw.rational(wait),
        "usual": draw.rational(draw.between(0.3, 1, money)),
        "severe": draw.rational(draw.between(1.5, 4, money)),
        "decay": draw.or_zero(draw.between(0.1, 2, 1 / wait)),
    }
    return model | {
        "premium": draw.loaded(outgo(**model)),
        "other_waits": draw.choice([draw.flat, draw.gamma, draw.erlang, draw.lognormal])(wait),
        "initial_surplus": draw.between(0.3, 10, money),
        "discount": draw.or_zero(draw.between(0.005, 0.2, 1 / wait)),
        "exponents": [draw.or_zero(draw.between(0.03, 0.6, 1 / money)) for _ in range(4)],
    }


def woo2010_dependent_claims(draw):
    money, time = draw.units()
    rate = draw.between(0.5, 3, 1 / time)
    decay = draw.between(0.1, 2, rate)
    small = draw.between(0.3, 1, money)
    large = draw.between(2, 6, money)
    waits = draw.rational(1 / rate)
    laws = {
        "usual": draw.exponential(small),
        "severe": draw.exponential(large),
        "usual_2": draw.combination(small),
        "severe_2": draw.combination(large),
        "usual_3": draw.erlangs(small),
        "severe_3": draw.erlang(large),
        "usual_4": draw.erlangs(small, ratio=2),
        "severe_4": draw.erlangs(large, ratio=1.5),
    }
    most = max(
        outgo(each, laws["usual"], laws["severe"], decay) for each in (waits, rl.Exponential(rate))
    )
    return laws | {
        "rate": rate,
        "decay": decay,
        "premium": draw.loaded(most),
        "premium_2": draw.loaded(most),
        "waits": waits,
        "discount": draw.or_zero(draw.between(0.005, 0.2, rate)),
        "surpluses": [0, *draw.several(0.2, 20, money)][draw.randint(0, 1) :],
        "deficits": draw.several(0.1, 12, money),
    }


def woo2010_delayed(draw):
    money, time = draw.units()
    wait = draw.between(0.5, 4, time)
    waits = draw.choice([draw.rational, draw.erlang, draw.gamma, draw.lognormal])(wait)
    usual = draw.between(1, 5, 1 / money)
    severe = draw.between(0.15, 0.8, 1 / money)
    decay = draw.between(0.1, 2, 1 / wait)
    return {
        "premium": draw.loaded(outgo(waits, rl.Exponential(usual), rl.Exponential(severe), decay)),
        "waits": waits,
        "usual_rate": usual,
        "severe_rate": severe,
        "decay": decay,
        "elapsed": draw.or_zero(draw.between(0.2, 4, wait)),
        "surplus": draw.between(0.2, 15, money),
        "discount": draw.or_zero(draw.between(0.005, 0.2, 1 / wait)),
    }


def woo2010_discrete(draw):
    stays = draw.several(0.4, 0.85)
    wait = 1 + sum(q / (1 - q) for q in stays)
    return {
        "stays": stays,
        "usual": draw.choice(
            [
                f"geom({short(1 / draw.between(1.1, 0.8 * wait))})",
                f"poisson({draw.between(0.1, 0.8 * wait - 1)}, 1)",
            ]
        ),
        "severe": f"geom({short(1 / draw.between(0.8, 1.5, wait))})",
        "decay": draw.or_zero(draw.between(0.02, 0.5, 1 / wait)),
        "discount": draw.or_zero(draw.between(0.002, 0.1)),
        "surplus": draw.or_zero(draw.randint(1, 30)),
        "elapsed": draw.or_zero(draw.randint(1, 15)),
    }


def woo2010_bounds(draw):
    rate = draw.between(0.5, 2)
    decay = draw.between(0.1, 1)
    severe = decay / (rate + decay)
    # Tables 6.4 and 6.5 have fixed claims, with these means of the usual and the severe ones.
    means = [(0.4, 2), (0.95, 20 / 3)]
    return {
        "loading": draw.between(0.05, 5),
        "mixed_claims": draw.mixed(draw.between(0.5, 2)),
        "summed_claims": draw.summed(draw.between(0.5, 2)),
        "pareto_shape": draw.between(3.3, 8),
        "rate": rate,
        "decay": decay,
        "premiums": [draw.loaded(rate * ((1 - severe) * a + severe * b)) for a, b in means],
        "surpluses": draw.several(0.3, 25),
        "iterations": draw.randint(1, 8),
        "deficit_limit": draw.between(0.3, 4),
        "surplus_limit": draw.or_zero(draw.between(0.3, 5)),
        "lifetimes": draw.choice([draw.rational, draw.gamma])(draw.between(0.5, 3)),
        "excess": draw.or_zero(draw.between(0.1, 2)),
    }


MAKERS = {
    maker.__name__: maker
    for maker in (
        tour,
        approximations,
        beyond_the_papers,
        albrecher2011_erlang_gaps,
        albrecher2011_exponential_gaps,
        cheung2018_discounted_amounts,
        cheung2018_jump_counts,
        kocetova2011_heavy_tails,
        mourdoukoutas2018_absolute_ruin,
        mourdoukoutas2018_classical,
        mourdoukoutas2018_dividends,
        woo2010_bounds,
        woo2010_delayed,
        woo2010_dependent_claims,
        woo2010_discrete,
        woo2010_penalties,
    )
}


def sets(name, count=20, first_seed=1):
    """A set for each seed, which also seeds its simulations."""
    seeds = range(first_seed, first_seed + count)
    drawn = {seed: MAKERS[name](Draw(f"{name} {seed}")) for seed in seeds}
    if name in UNSIMULATED:
        return list(drawn.values())
    return [values | {"seed": seed} for seed, values in drawn.items()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("name", choices=MAKERS, metavar="NAME")
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    print(json.dumps(sets(**vars(parser.parse_args())), indent=1))
