import pytest

import lampdsl

ATTACK = (
    "</title></style><script>document.title='owned'</script><img src=x onerror=alert(1)> {{ 7 * 7 }} &amp;"
)
TERMS = " + ".join(f"{k}e-9 * N * (1 - N / K)" for k in range(1, 13))
FILES = {
    "first_paper/growth.lamp": f"""# After nobody. {ATTACK}

model Growth "Logistic growth {ATTACK}"
param r = 1 in 0.5..2 "chosen: {ATTACK}"
param K = 5 "capacity"
species N = 1 "{"long" * 40}"

# Printed without `K`. {ATTACK}
N' = r * N * (1 - N / K) + {TERMS}
time 0 to 50
scenario wide "{ATTACK}" {{ K = 9 }}

# Section 2
claim "it settles {ATTACK}":
  final(N) ~ 5 within 0.001
disputed "it overshoots": peak(N) > 6
figure "The course {ATTACK}": N
""",
    "first_paper/a_variant.lamp": 'model Harvested extends "growth.lamp"\nN\' -= 0.5 * N\n',
    "second/walk.lamp": "state x = 0\nnext x = x + normal(1, 1)\ntime 0 to 9\n"
    'claim "it drifts": expected(final(x)) > 5\n',
}


@pytest.fixture(scope="session")
def attack():
    return ATTACK


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "my_models"
    for name, text in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return folder


@pytest.fixture(scope="session")
def report(folder):
    return lampdsl.report(*map(lampdsl.load, sorted(folder.rglob("*.lamp"))), seed=3)
